# Sourced by the other scripts. Makes .venv on first use, and again when pyproject.toml changes.
# Sets $root and $venv. Prints to standard error only, since standard output may be JSON.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=${DISTRARE_VENV:-$root/.venv}

find_python() {
    local candidate
    for candidate in ${PYTHON:-python3 python3.13 python3.12 python3.11 python}; do
        if "$candidate" -c 'import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 13))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "distrare needs Python 3.11, 3.12 or 3.13: install one, or name it in PYTHON." >&2
    return 1
}

# ensure_environment run|dev
ensure_environment() {
    local stamp=$venv/installed-$1 target=$root python
    cmp -s "$root/pyproject.toml" "$stamp" && return
    echo "Setting up the environment in $venv (once; about a minute) ..." >&2
    if ! "$venv/bin/python" -m pip --version >/dev/null 2>&1; then
        python=$(find_python)
        "$python" -m venv "$venv" >&2
    fi
    [ "$1" = dev ] && target="$root[dev]"
    if ! "$venv/bin/python" -m pip install --editable "$target" >"$venv/install.log" 2>&1; then
        tail -n 20 "$venv/install.log" >&2
        echo "The install failed; the whole log is $venv/install.log." >&2
        return 1
    fi
    cp "$root/pyproject.toml" "$venv/installed-run"
    cp "$root/pyproject.toml" "$stamp"
}
