"""Signs that a column is not a sample of lengths of time, and what each one leads to."""

from collections.abc import Iterable
from enum import Enum, auto
from typing import NamedTuple

from distrare.errors import InputError
from distrare.model.words import shown


class Strength(Enum):
    WEAK = auto()
    """A warning."""
    STRONG = auto()
    """A refusal, or a warning if the user named the column."""
    PROOF = auto()
    """A refusal."""


class Sign(NamedTuple):
    strength: Strength
    finding: str
    fix: str

    def refusal(self) -> InputError:
        return InputError(f"{self.finding}; {self.fix}.")


def weighed(signs: Iterable[Sign], column: str | int, named: bool) -> list[str]:
    """The warnings, unless a sign refuses the file. `named` says that the user gave the column."""
    found = sorted(signs, key=lambda sign: -sign.strength.value)
    for sign in found:
        if sign.strength is Strength.PROOF:
            raise sign.refusal()
        if sign.strength is Strength.STRONG and not named:
            otherwise = f"If each row does hold one length of time, set column to {shown(column)}."
            raise InputError(f"{sign.refusal()} {otherwise}")
    return [f"{finding}; {fix}" for _, finding, fix in found]
