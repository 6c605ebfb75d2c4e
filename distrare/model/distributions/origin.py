"""Where a law, a call or a schedule came from. None of this is compared or stored."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from pydantic import PrivateAttr

from distrare.model.base import Part
from distrare.model.units import Unit


class Skipped(NamedTuple):
    """Rows of a file that gave no time, for one reason."""

    reason: str
    rows: int
    lines: tuple[int, ...]
    """The first few."""


@dataclass(frozen=True, kw_only=True)
class Source:
    """How a file of measured times was read."""

    file: str
    column: str | int
    """Its heading, or else its number from 1."""
    units: tuple[Unit, ...]
    unit_from: str | None
    """Where the units were found: "cells", "unit column", "heading" "unit key" or "format"."""
    used: int
    skipped: tuple[Skipped, ...]
    warnings: tuple[str, ...]
    format: str | None = None
    """What the file was recognised as, unless it is a plain table."""
    reading: str | None = None
    """What was made of the column, unless each cell is one time."""
    labels: tuple[tuple[str, tuple[tuple[str, int], ...]], ...] = ()
    """For each column that tells several kinds of row apart: its heading, and each kind with its count."""


class Folding(NamedTuple):
    """How a schedule was made from a file."""

    words: str
    warnings: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Origin:
    unit: Unit | None = field(default=None, compare=False)
    """That of the law's numbers, once a network has settled it."""
    written: dict[str, Any] | None = field(default=None, compare=False)
    """Until then the law as it was given, if another unit would give it other numbers."""
    source: Source | None = field(default=None, compare=False)
    folding: Folding | None = field(default=None, compare=False)


class WithOrigin(Part):
    """A part of a job that remembers where it came from. For a call, that is the origin of its times."""

    _origin: Origin = PrivateAttr(Origin())

    @property
    def origin(self) -> Origin:
        return self._origin

    def with_origin(self, origin: Origin) -> Self:
        part = self.model_copy()
        part._origin = origin
        return part
