"""Makes the environment that scripts/distrare and scripts/test run in. It needs only Python and pip.

Usage: environment.py VENV run|dev STAMP
"""

import compileall
import fcntl
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def works(*command: str | Path) -> bool:
    try:
        return subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL).returncode == 0
    except OSError:
        return False


def create(folder: Path) -> list[str]:
    """Makes the environment unless it is there. Returns the pip command that installs into it."""
    python = folder / "bin" / "python"
    if not works(python, "-c", ""):
        for link in folder.glob("bin/python*"):  # Left by an interpreter that is gone.
            link.unlink()
        venv.create(folder, symlinks=True)
    # Debian and Ubuntu ship Python without ensurepip; the machine's own pip then does the work.
    if works(python, "-m", "pip", "--version") or works(python, "-m", "ensurepip", "--default-pip"):
        return [str(python), "-m", "pip"]
    pips = [
        [sys.executable, "-m", "pip"],
        *([found] for found in map(shutil.which, ("pip3", "pip")) if found),
    ]
    for pip in pips:
        if works(*pip, "--python", python, "--version"):
            return [*pip, "--python", str(python)]
    sys.exit(
        "Setting up needs pip 22.3 or later, or Python's ensurepip: install python3-pip or python3-venv."
    )


def install(folder: Path, kind: str) -> None:
    log = folder / "install.log"
    command = [*create(folder), "install", "--editable", f"{ROOT}[dev]" if kind == "dev" else str(ROOT)]
    # Most modules of the libraries are never imported, and compiling them all takes half of the time.
    command += ["--no-compile"] * (kind == "dev")
    with log.open("w") as stream:
        failed = subprocess.run(command, stdin=subprocess.DEVNULL, stdout=stream, stderr=stream).returncode
    if failed:
        tail = "\n".join(log.read_text(errors="replace").splitlines()[-20:])
        sys.exit(f"{tail}\nThe install failed; the whole log is {log}.")
    compileall.compile_dir(ROOT / "distrare", quiet=2)


def main(folder: Path, kind: str, stamp: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    # The system drops this lock with the process, so a killed setup leaves none behind.
    with (folder / "setup.lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            print(f"Waiting for another command to finish setting up {folder} ...", file=sys.stderr)
            fcntl.flock(lock, fcntl.LOCK_EX)
        done = folder / f"installed-{kind}"
        if done.exists() and done.read_text() == stamp and (folder / "bin" / "python").exists():
            return
        print(f"Setting up the environment in {folder} (once; about a minute) ...", file=sys.stderr)
        install(folder, kind)
        for installed in {"run", kind}:
            (folder / f"installed-{installed}").write_text(stamp)


if __name__ == "__main__":
    try:
        main(Path(sys.argv[1]).absolute(), sys.argv[2], sys.argv[3])
    except OSError as error:
        sys.exit(f"Cannot set up {sys.argv[1]} ({error.strerror}): name a writable place in DISTRARE_VENV.")
    except KeyboardInterrupt:
        sys.exit(130)
