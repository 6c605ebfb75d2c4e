"""Checks the package as users get it: installed in a fresh environment, read-only, far from the checkout."""

import argparse
import json
import os
import re
import shlex
import stat
import subprocess
import sys
import tempfile
from importlib import metadata
from pathlib import Path

from scripts.environment import ROOT, create
from scripts.pages import TUTORIALS, commands, examples
from scripts.shown_output import first_difference

_API = """
import distrare as dr
assert all(getattr(dr, name) for name in dr.__all__)
assert dr.estimate(dr.overflow(dr.tandem(0.3, [0.7]), 20)).status == "ok"
"""
_SMALL_JOB = "run tandem2 --method naive --level 4 --rel-error 0.1 --seed 1"
_CLUSTER_COMMANDS = ("submit", "jobs", "status", "logs", "stop", "result")


def require(condition: object, failure: str) -> None:
    if not condition:
        sys.exit(f"FAILED: {failure}")


def check_metadata(folder: Path) -> None:
    """What a package index shows of the package whose `.dist-info` this is."""
    shown = metadata.Distribution.at(folder).metadata
    require(shown.get_all("Classifier"), "the package has no classifiers")
    description = str(shown.json["description"])
    headings = re.findall(r"^#+ .*", (ROOT / "README.md").read_text(), re.MULTILINE)
    require(all(heading in description for heading in headings), "the description is not the README")
    relative = re.findall(r"""(?:\]\(|^\[.*\]: +|(?:src|href)=["'])(?!\w+:)\S+""", description, re.MULTILINE)
    require(not relative, f"the description has links that lead nowhere outside the repository: {relative}")


class Installation:
    """A fresh environment, with a working directory and an empty kernel cache of its own."""

    def __init__(self, folder: Path) -> None:
        self.venv, self.work = folder / "venv", folder / "work"
        self.work.mkdir(parents=True)
        self.pip = create(self.venv)
        inherited = ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE", "NUMBA_CACHE_DIR", "RAY_ADDRESS")
        self.environment = {key: value for key, value in os.environ.items() if key not in inherited}
        self.environment["XDG_CACHE_HOME"] = str(folder / "cache")

    def run(self, *command: str | Path) -> subprocess.CompletedProcess[str]:
        line = shlex.join([Path(command[0]).name, *map(str, command[1:])])
        print(f"$ {line.splitlines()[0]}", flush=True)
        done = subprocess.run(
            command, cwd=self.work, env=self.environment, capture_output=True, text=True, timeout=900
        )
        require(done.returncode == 0, f"exit status {done.returncode}\n{done.stdout}{done.stderr}")
        return done

    def distrare(self, arguments: str) -> subprocess.CompletedProcess[str]:
        return self.run(self.venv / "bin" / "distrare", *shlex.split(arguments))

    def check(self, source: str, tutorials: bool, kernels: Path | None) -> None:
        self.run(*self.pip, "install", "--no-compile", source)
        (package,) = self.venv.glob("lib/python*/site-packages/distrare")
        # The libraries are compiled as they are imported. The package must have no need to write.
        self.run(self.venv / "bin" / "python", "-m", "compileall", "-q", package)
        require((package / "py.typed").exists(), "py.typed is missing")
        check_metadata(*package.parent.glob("distrare-*.dist-info"))
        # Root may write whatever the modes say, so the files are compared afterwards as well.
        files = [package, *package.rglob("*")]
        for path in files:
            path.chmod(path.stat().st_mode & ~(stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH))
        before = {path: path.stat().st_mtime_ns for path in files}
        self.compiling()
        if kernels:
            self.environment["NUMBA_CACHE_DIR"] = str(kernels.resolve())
        self.main_job()
        self.other_commands()
        for page in TUTORIALS if tutorials else ():
            self.follow(page)
        after = {path: path.stat().st_mtime_ns for path in [package, *package.rglob("*")]}
        require(after == before, "the package wrote into its own directory")

    def compiling(self) -> None:
        """With the empty cache, on a job whose kernels are small."""
        first, again = (self.distrare(_SMALL_JOB) for _ in range(2))
        require("Compiling" in first.stderr, "the first run did not say that it was compiling")
        require("Compiling" not in again.stderr, "the second run compiled again")

    def main_job(self) -> None:
        first = self.distrare("run tandem4 --level 200 --seed 1 --out first --json")
        result = json.loads(first.stdout)
        answers = json.loads((ROOT / "tests" / "cases" / "expected.json").read_text())["tandem4"]
        (truth,) = [answer["log10"] for answer in answers if answer["level"] == 200]
        miss = abs(10 ** (result["log10_estimate"] - truth) - 1)
        require(miss < 4 * result["rel_error"] <= 0.04, f"the main job missed by {miss:.1%}")
        again = self.distrare("run first/job.json --seed 1 --json")
        require("Compiling" not in again.stderr, "the second run compiled again")
        on_ray = self.distrare("run first/job.json --seed 1 --ray local --json")
        for run in (again, on_ray):
            require(json.loads(run.stdout)["estimate"] == result["estimate"], "one seed gave two answers")

    def other_commands(self) -> None:
        require("tandem4" in self.distrare("examples").stdout, "the examples are missing")
        (self.work / "mine.toml").write_text(self.distrare("examples mm1").stdout)
        json.loads(self.distrare("schema").stdout)
        for arguments in (
            "--version",
            "--help",
            "validate mine.toml",
            "run tandem4 --level 100 --measure first",
            "resume first --rel-error 0.007",
            "report first",
            "sweep mine.toml --vary level=10,20",
            "size mine.toml --vary level --target 1e-9",
            "compare mine.toml --level 6 --rel-error 0.05",
            *(f"{name} --help" for name in _CLUSTER_COMMANDS),
        ):
            self.distrare(arguments)
        self.run(self.venv / "bin" / "python", "-c", _API)

    def follow(self, page: Path) -> None:
        """In a directory of its own, where each block of Python is a program of its own."""
        self.work = self.work.with_name(page.stem)
        self.work.mkdir()
        for language, text in examples(page):
            if language == "python":
                self.run(self.venv / "bin" / "python", "-c", text)
            elif language == "console":
                for arguments, shown in commands(text):
                    printed = self.distrare(arguments).stdout
                    missing = first_difference(shown, printed)
                    require(not missing, f"{page.name} shows\n{missing}\nbut the output is\n{printed}")
            else:
                (self.work / text.split()[1]).write_text(text)


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/check-wheel", description=__doc__)
    parser.add_argument("--git", action="store_true", help="install the last commit from its URL instead")
    parser.add_argument(
        "--tutorial", action="store_true", help="follow the tutorials, and check their output"
    )
    parser.add_argument("--kernels", type=Path, help="after the first small job, use this kernel cache")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="distrare-") as folder:
        installation = Installation(Path(folder))
        if args.git:
            source = f"git+{ROOT.as_uri()}"
        else:
            installation.run(*installation.pip, "wheel", "--no-deps", "--wheel-dir", folder, ROOT)
            (source,) = map(str, Path(folder).glob("distrare-*.whl"))
        installation.check(source, args.tutorial, args.kernels)
    print("The installed package works.")


if __name__ == "__main__":
    main()
