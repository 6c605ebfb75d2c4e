"""The manual's examples run. A page has one directory and one Python namespace, used from top to bottom.

python    runs
console   each line that starts with "$ distrare" runs, and must exit with 0; `> FILE` is honoured
toml, csv a first line such as "# mine.toml" has the block written to that file; a job is also loaded

A block after the line <!-- not run --> is left alone. In the README and the tutorials, the output that is
shown must be printed, with numbers that agree within their stated errors.
"""

import re
import shlex
from pathlib import Path

import pytest

from distrare.cli import invoke
from distrare.input.jobfile import load_job
from scripts.pages import BLOCK, FILE_NAME, TUTORIALS, commands, examples
from scripts.shown_output import first_difference

ROOT = Path(__file__).parent.parent
README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").glob("*.md"))]


def run_command(line, capfd):
    words, target = shlex.split(line, comments=True), None
    if ">" in words:
        *words, _, target = words
    capfd.readouterr()
    status = invoke(words)
    out, err = capfd.readouterr()
    assert status == 0, f"distrare {line}\n{out}{err}"
    if target:
        Path(target).write_text(out)
    return out


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for language, text in examples(page):
        if language == "python":
            exec(compile(text, page.name, "exec"), namespace)
        elif language == "console":
            for line, shown in commands(text):
                printed = run_command(line, capfd)
                if page in (README, *TUTORIALS):
                    assert first_difference(shown, printed) is None, printed
        else:
            path = Path(FILE_NAME.match(text)[1])
            path.write_text(text)
            if language == "toml":
                load_job(path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)(?:#([^)]*))?\)", BLOCK.sub("", page.read_text())):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


def test_the_readme_shows_the_example_that_it_runs(tmp_path):
    (tmp_path / "orders.toml").write_text(examples(README)[0][1])
    assert load_job(tmp_path / "orders.toml") == load_job("orders")


def pages_under(*kinds):
    """Those that the README lists under these headings."""
    lists = [re.search(rf"(?ms)^### {kind}$(.*?)(?=^#|\Z)", README.read_text())[1] for kind in kinds]
    return sorted(ROOT / name for name in re.findall(r"\]\((docs/[\w-]+\.md)\)", "".join(lists)))


def test_every_page_is_of_one_kind():
    assert pages_under("Tutorials", "How-to guides", "Reference", "Explanation") == sorted(PAGES[1:])
    assert pages_under("Tutorials") == TUTORIALS and len(TUTORIALS) == 3


@pytest.mark.parametrize(
    "page", pages_under("Tutorials", "How-to guides", "Reference"), ids=lambda page: page.name
)
def test_users_need_no_theory(page):
    """A term of the methods is defined in italics, or stands on a line with a link."""
    prose = re.sub(r"`[^`]*`", "", BLOCK.sub("", page.read_text()))
    assert not re.search(r"(?<!\d )(?<![\w/'])h\b", prose)
    for term in ("change of measure", "tilt", "weight"):
        first = re.search(rf"(?im)^.*\b{term}s?\b.*", prose)
        assert not first or re.search(rf"\*{term}\*|\]\(", first[0]) or page.stem == "glossary", first[0]
