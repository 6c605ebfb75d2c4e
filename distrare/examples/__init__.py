"""Job files that ship with the package. The first line of each is a comment that describes it."""

import re
from pathlib import Path

_FOLDER = Path(__file__).parent


def example_names() -> list[str]:
    """In natural order, so that tandem10 follows tandem6."""
    names = (path.stem for path in _FOLDER.glob("*.toml"))
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(4), name))


def example_text(name: str) -> str:
    return (_FOLDER / f"{name}.toml").read_text(encoding="utf-8")


def example_description(name: str) -> str:
    return example_text(name).partition("\n")[0].removeprefix("# ")
