"""The command line: what it prints where, and how it exits."""

import contextlib
import json
import os
import pty
import re
import subprocess
import sys
from typing import get_args

import pytest

import distrare as dr
from distrare.cli import COMMANDS, invoke
from distrare.cli.progress import watching
from distrare.input.schema import job_schema
from distrare.model.job import Options
from distrare.model.options import MethodName, Smoothing
from tests.truth import known

DISTRARE = [sys.executable, "-m", "distrare"]


@pytest.fixture
def cli(capfd):
    def cli(line):
        return invoke(line.split()), *capfd.readouterr()

    return cli


def test_json_is_one_object_and_progress_goes_elsewhere(cli):
    status, out, err = cli("run mm1 --level 1000 --method ce-state --seed 1 --workers 1 --json")
    result = json.loads(out, parse_constant=pytest.fail)
    assert (status, result["status"], result["method"], result["seed"]) == (0, "ok", "ce-state", 1)
    assert result["log10_estimate"] == pytest.approx(known("mm1", 1000)[0] / 2.302585093, abs=0.02)
    assert "round 1  ce-state learning" in err
    assert "\x1b" not in err


def test_stray_output_is_kept_off_standard_output(capfd):
    with watching():
        print("from Python")
        os.write(1, b"from native code\n")
    out, err = capfd.readouterr()
    assert (out, err) == ("", "from Python\nfrom native code\n")


def test_an_answer_that_is_not_ok_exits_with_3(cli):
    status, out, _ = cli("run mm1 --level 200 --method naive --replications 1e3 --workers 1")
    assert status == 3
    assert "No estimate" in out
    assert "at most" in out


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run nowhere.toml --json", "no job file"),
        ("run mm1 --rel-error 5", "rel_error must be below 1"),
        ("run mm1 --level ten", 'level must be a whole number, not "ten"'),
        ("run mm1 --method ce_stat", 'did you mean "ce-state"'),
        ("run mm1 --measure nowhere", "Cannot read nowhere"),
        ("run finite-loss --level 5", "takes no level"),
        ("validate md1 --method exact", "does not apply"),
        ("examples bursty", 'did you mean "bursty-loss"'),
    ],
)
def test_bad_input_gets_one_line_and_exit_status_2(cli, line, words):
    status, out, err = cli(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert words in err


def test_validate_gives_loads_bottleneck_size_and_method(cli):
    status, out, _ = cli("validate tandem4 --json")
    found = json.loads(out)
    assert (status, found["bottleneck"], found["method"]) == (0, ["q4"], "ce-state")
    assert [node["load"] for node in found["nodes"]] == pytest.approx([9 / 23, 90 / 227, 90 / 227, 90 / 226])
    assert 10 ** found["log10_states"] == pytest.approx(53 * 52 * 51 * 50 / 24)
    assert re.search(r"Method +exact", cli("validate mm1")[1])


def test_an_example_can_be_printed_and_piped_back(cli):
    assert re.search(r"^tandem4 +Four", cli("examples")[1], re.MULTILINE)
    piped = subprocess.run(
        [*DISTRARE, "validate", "-"], input=cli("examples tandem4")[1], capture_output=True, text=True
    )
    assert piped.stdout == cli("validate tandem4")[1]


def test_help_version_and_schema(cli):
    assert cli("--version") == (0, f"distrare {dr.__version__}\n", "")
    assert json.loads(cli("schema")[1]) == job_schema()
    for name in (name for names in COMMANDS.values() for name in names):
        assert f"\n  {name} " in cli("--help")[1]
        assert f"distrare {name}" in cli(f"{name} --help")[1].partition("Examples:")[2]
    words = set(re.findall(r"[\w-]+", cli("run --help")[1]))
    flags = {f"--{name.replace('_', '-')}" for name in Options.model_fields}
    assert {*flags, *get_args(MethodName), *get_args(Smoothing)} <= words


@pytest.mark.parametrize(
    ("code", "allowed"),
    [
        ("import distrare", []),
        ("from distrare.cli import invoke; invoke(['--help'])", []),
        ("from distrare.cli import invoke; [invoke(['validate', n]) for n in ('mesh20', 'md1')]", ["numpy"]),
    ],
)
def test_light_paths_import_nothing_heavy(code, allowed):
    listing = "import sys; print(*{'numpy', 'numba', 'scipy', 'ray', 'matplotlib'} & set(sys.modules))"
    done = subprocess.run([sys.executable, "-c", f"{code}\n{listing}"], capture_output=True, text=True)
    assert done.stdout.splitlines()[-1].split() == allowed


def test_a_terminal_shows_a_live_line_and_says_that_it_is_compiling(tmp_path):
    ours, theirs = pty.openpty()
    command = [*DISTRARE, "run", "mm1", "--method", "naive", "--level", "5", "--workers", "1", "--json"]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100", "NUMBA_CACHE_DIR": str(tmp_path)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs, env=environment) as process:
        os.close(theirs)
        shown = b""
        with open(ours, "rb", buffering=0) as terminal, contextlib.suppress(OSError):  # It ends with EIO.
            while chunk := terminal.read(4096):
                shown += chunk
        assert json.load(process.stdout)["status"] == "ok"
    assert shown.count(b"Compiling the kernels") == 1
    assert re.search(rb"round \d+  naive estimating  level 5  provisional 0\.0\d+", shown)
    assert shown.rindex(b"\x1b[?25h") > shown.rindex(b"\x1b[?25l")  # The cursor is back.
