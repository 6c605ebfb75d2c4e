"""The scripts that set up the environment, with a stand-in for pip so that nothing is downloaded."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from scripts import environment

ROOT = Path(__file__).parent.parent

STAND_IN = """#!/bin/sh
here=$(dirname "$0")
case "$*" in
    "-m pip install"*) echo "$*" >> "$here/installs"; sleep 0.3; [ ! -e "$here/offline" ] ;;
    "-P -m distrare"*) echo "ran $4" ;;
esac
"""


@pytest.fixture
def checkout(tmp_path):
    root = tmp_path / "a checkout"
    for folder in ("scripts", ".venv/bin"):
        (root / folder).mkdir(parents=True)
    for name in ("pyproject.toml", "scripts/distrare", "scripts/environment.sh", "scripts/environment.py"):
        shutil.copy(ROOT / name, root / name)
    (root / ".venv/bin/python").write_text(STAND_IN)
    (root / ".venv/bin/python").chmod(0o755)
    return root


def start(root):
    variables = os.environ | {"PYTHON": sys.executable, "DISTRARE_VENV": ""}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([root / "scripts/distrare", "examples"], env=variables, text=True, **pipes)


def installs(root):
    return len((root / ".venv/bin/installs").read_text().splitlines())


def test_two_commands_at_once_install_once(checkout):
    assert [each.communicate()[0] for each in (start(checkout), start(checkout))] == ["ran examples\n"] * 2
    assert installs(checkout) == 1


def test_only_a_change_of_dependencies_installs_again(checkout):
    project = checkout / "pyproject.toml"
    start(checkout).communicate()
    project.write_text(project.read_text() + "\n[tool.other]\n")
    assert start(checkout).communicate() == ("ran examples\n", "")
    project.write_text(project.read_text().replace('"numpy', '"other",\n"numpy'))
    start(checkout).communicate()
    assert installs(checkout) == 2


def test_a_failed_install_says_so_and_is_tried_again(checkout):
    (checkout / ".venv/bin/offline").touch()
    failed = start(checkout)
    assert "install.log" in failed.communicate()[1]
    assert failed.returncode == 1
    (checkout / ".venv/bin/offline").unlink()
    assert start(checkout).communicate()[0] == "ran examples\n"


def test_without_ensurepip_the_machines_pip_serves_the_environment(tmp_path, monkeypatch):
    works = environment.works
    monkeypatch.setattr(environment, "works", lambda *words: "ensurepip" not in words and works(*words))
    pip = environment.create(tmp_path)
    assert pip[-2:] == ["--python", str(tmp_path / "bin" / "python")]
    assert subprocess.run([*pip, "freeze"], capture_output=True, check=True).stdout == b""
