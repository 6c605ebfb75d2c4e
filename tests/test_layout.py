"""Imports point down, and never in a circle."""

import ast
import graphlib
from pathlib import Path

import distrare

PACKAGE = Path(distrare.__file__).parent
LAYERS = [
    "__main__",
    "__init__",
    "cli",
    "report",
    "api",
    "runtime",
    "studies",
    "results",
    "methods",
    "measures",
    "input",
    "theory",
    "estimation",
    "dynamics",
    "examples",
    "model",
    "compiled",
    "loop",
    "machine",
    "records",
    "arrays",
    "errors",
]
MODULES = {".".join(path.relative_to(PACKAGE).with_suffix("").parts): path for path in PACKAGE.rglob("*.py")}


def imported(path):
    """Also inside functions, and for type checkers alone."""
    for statement in ast.walk(ast.parse(path.read_text())):
        if isinstance(statement, ast.ImportFrom) and statement.module.startswith("distrare."):
            module = statement.module.removeprefix("distrare.")
            for alias in statement.names:
                choices = (f"{module}.{alias.name}", module, f"{module}.{alias.name}.__init__")
                yield next((name for name in choices if name in MODULES), f"{module}.__init__")


GRAPH = {name: set(imported(path)) for name, path in MODULES.items()}


def test_imports_point_down():
    def depth(module):
        return LAYERS.index(module.partition(".")[0])

    assert [(one, other) for one in GRAPH for other in GRAPH[one] if depth(other) < depth(one)] == []


def test_there_is_no_circle():
    assert len(list(graphlib.TopologicalSorter(GRAPH).static_order())) == len(MODULES)


def test_only_the_questions_read_the_kind_of_an_event():
    """Besides the look-up of its class, and where it is written out as it stands."""
    readers = {name for name, path in MODULES.items() if "event.kind" in path.read_text()}
    assert readers == {"model.job", "input.writing"}
