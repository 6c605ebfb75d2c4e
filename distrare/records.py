"""Plain data: the only things that cross the wire or go into a file.

A record is a frozen dataclass whose fields are None, booleans, numbers, strings, bytes, arrays,
tuples, string-keyed dicts, jobs and other records. The records in `PROMISED` are a stored format.
All others are inner records, which may change freely with `LEARNER_VERSION`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar, dataclass_transform

T = TypeVar("T")

LEARNER_VERSION = 8
"""Raise it when any inner record changes its fields or its meaning. Older checkpoints then learn again."""

PROMISED = frozenset(
    {
        *("checkpoint-2", "round", "progress", "problem"),
        *("answer", "unserved", "curve", "reading", "choice", "parameter"),
        *("sweep", "sizing", "size-axis", "point"),
        *("saved-measure", "blend", "plain-clocks", "age-tilt", "split-basis"),
        *("chain-modes", "clock-modes", "mode-mixture", "mode-factor"),
        *("table", "table-grid", "table-axis", "clock-table", "clock-grid"),
    }
)
"""The tags that every later version reads: a run's history, its answer, a study's points, and the measures.

Such a record keeps its tag, its fields and their meaning. A field that is added needs a default.
"""

CLASSES: dict[str, type] = {}
TAGS: dict[type, str] = {}


@dataclass_transform(frozen_default=True, eq_default=False)
def record(tag: str) -> Callable[[type[T]], type[T]]:
    """Makes a class a frozen dataclass that is stored under `tag`."""

    def register(cls: type[T]) -> type[T]:
        if tag in CLASSES:
            raise TypeError(f"the record tag {tag!r} is taken by {CLASSES[tag].__name__}")
        CLASSES[tag] = cls
        TAGS[cls] = tag
        return dataclass(frozen=True, eq=False)(cls)

    return register
