"""Plain data: the only things that cross the wire or go into a file.

A record is a frozen dataclass whose fields are None, booleans, numbers, strings, bytes, arrays,
tuples, string-keyed dicts, jobs and other records. Its tag and field names are part of the stored
format, so a tag never changes, and a field added after a release needs a default.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar, dataclass_transform

T = TypeVar("T")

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
