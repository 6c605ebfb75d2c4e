"""Numbers as people write them."""

import re
from typing import Literal

from distrare.model.words import shown

Mark = Literal[".", ","]

_LONGEST = 400
_PLAIN = {0x2212: "-", 0x2013: "-"} | {wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)}
"""Typeset minus signs and full-width characters."""
_SPACING = re.compile(r"(?<=\d)[\s'\u2019_](?=\d{3}(?!\d))")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    )
    for mark, group in ((".", ","), (",", "."))
}


class AmbiguousNumberError(ValueError):
    """A separator may mark thousands or decimals. The message is a clause that names the fix."""


def _bare(text: str) -> str:
    text = text[: _LONGEST + 1].translate(_PLAIN)
    return _SPACING.sub("", text.strip().lstrip("'"))


def marks_of(text: str) -> set[Mark]:
    """The decimal marks with which the text is a number."""
    text = _bare(text)
    marks: tuple[Mark, Mark] = (".", ",")
    return {mark for mark in marks if len(text) <= _LONGEST and _FORMS[mark].fullmatch(text)}


def read_with(text: str, mark: Mark) -> float | int:
    """The value of a number whose decimal mark is known. Whole numbers keep every digit."""
    text = _bare(text).replace("," if mark == "." else ".", "").replace(",", ".")
    return int(text) if text.lstrip("+-").isdecimal() else float(text)


def read_number(text: str, *, whole: bool = False) -> float | int | None:
    """The value of "0.25", "0,25", "1/4", "25%" or "1 000"; None if the text is no number."""
    text = text.strip()
    if text.endswith("%") and "%" not in text[:-1]:
        hundredths = read_number(text[:-1])
        return None if hundredths is None else _divided(hundredths, 100)
    if text.count("/") == 1:
        top, bottom = map(read_number, text.split("/"))
        return None if top is None or not bottom else _divided(top, bottom)
    marks = marks_of(text)
    if not marks:
        return None
    bare = _bare(text)
    if _EITHER_WAY.fullmatch(bare) and ("." in bare) == whole:
        decimal, thousands = read_with(bare.replace(",", "."), "."), re.sub("[.,]", "", bare)
        raise AmbiguousNumberError(f"{shown(text)} may mean {decimal:g} or {thousands}; write one of those")
    return read_with(text, "." if "." in marks else ",")


def _divided(top: float, bottom: float) -> float | None:
    """In decimal, so that "0.7%" is the same double as 0.007."""
    from decimal import Decimal

    try:
        return float(Decimal(repr(top)) / Decimal(repr(bottom)))
    except ArithmeticError:
        return None
