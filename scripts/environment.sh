# Sourced by the other scripts. Makes .venv on first use, and again when the dependencies change.
# Sets $root and $venv. Prints to standard error only, since standard output may be JSON.
root=$(CDPATH='' cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)
venv=${DISTRARE_VENV:-$root/.venv}
[[ $venv = /* ]] || venv=$PWD/$venv

find_python() {
    local candidate candidates=(python3 python3.14 python3.13 python3.12 python3.11 python)
    [ -z "${PYTHON:-}" ] || candidates=("$PYTHON")
    for candidate in "${candidates[@]}"; do
        if "$candidate" -c 'import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 14))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "distrare needs Python 3.11 to 3.14: install one, or name it in PYTHON." >&2
    return 1
}

# Changes when the checkout moves, or pyproject.toml changes above the settings of the tools.
environment_stamp() {
    { echo "$root"; sed '/^\[tool\./,$d' "$root/pyproject.toml"; } | cksum
}

# ensure_environment run|dev
ensure_environment() {
    local stamp python
    stamp=$(environment_stamp)
    if [ -x "$venv/bin/python" ] && [ "$(cat "$venv/installed-$1" 2>/dev/null)" = "$stamp" ]; then
        return
    fi
    python=$(find_python) || return
    "$python" -P "$root/scripts/environment.py" "$venv" "$1" "$stamp" >&2
}
