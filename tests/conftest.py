import re
from pathlib import Path

import pytest
from hypothesis import settings

from distrare.methods.audit import Audited

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

_LINES = Path(__file__).with_name("long.txt").read_text().splitlines()
LONG = re.compile("|".join(re.escape(line).replace(r"\*", ".*") for line in _LINES))
"""Studies over many seeds, and the slowest tests and cases. They run only with --long. A * is any text."""


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="also run the long tests")


FIRST = ("test_ray_faults.py", "test_features.py", "test_rules.py", "test_service.py", "test_stored.py")
"""The slowest files begin first, so that no process is left with one of them at the end."""


def pytest_collection_modifyitems(config, items):
    items.sort(key=lambda item: FIRST.index(item.path.name) if item.path.name in FIRST else len(FIRST))
    for item in items:
        if any(map(LONG.fullmatch, (item.name, item.originalname))) and not config.getoption("--long"):
            item.add_marker(pytest.mark.skip(reason="a long test: give --long"))


@pytest.fixture
def unaudited(monkeypatch):
    """No second opinion: the estimate must be right by itself."""
    monkeypatch.setattr(Audited, "_appoint", lambda self: None)
