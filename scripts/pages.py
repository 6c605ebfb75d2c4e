"""Pages of the manual: the examples on them, and the sections that scripts write."""

import re
from pathlib import Path

TUTORIALS = sorted((Path(__file__).parents[1] / "docs").glob("tutorial-*.md"))
BLOCK = re.compile(r"^(<!-- not run -->\n+)?```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"# ([\w-]+\.(?:toml|csv))\n")


def examples(page: Path) -> list[tuple[str, str]]:
    """The language and text of each block that is code, commands or a named file."""
    return [
        (language, text)
        for skipped, language, text in BLOCK.findall(page.read_text())
        if not skipped and (language in ("python", "console") or FILE_NAME.match(text))
    ]


def commands(block: str) -> list[tuple[str, str]]:
    """What follows `distrare` on each line of a console block that runs it, and the output shown under it."""
    return re.findall(r"(?m)^\$ (?:scripts/)?distrare (.*)\n((?:(?!\$ ).*\n)*)", block.replace("\\\n", ""))


def _sections(text: str) -> dict[str, str]:
    """By their headings. What comes before the first has the page's title."""
    parts = filter(None, re.split(r"(?m)^(?=## )", text))
    return {part.partition("\n")[0]: part.rstrip() + "\n" for part in parts}


def replace_sections(page: Path, text: str) -> None:
    """Puts each section of the text in place of the page's section of that heading, or at its end."""
    sections = _sections(page.read_text() if page.exists() else "") | _sections(text)
    page.write_text("\n".join(sections.values()))
