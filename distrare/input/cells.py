"""The cells of a file of times: what each is, and the numbers in a column of them."""

import re
from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from distrare.arrays import Floats, Ints
from distrare.errors import InputError
from distrare.input.measured import CODES
from distrare.input.mistakes import Mistakes
from distrare.input.numerals import AmbiguousNumberError, Mark, marks_of, read_with
from distrare.input.quantities import UnitError, clock_seconds, quantity_of, unit_named, unknown_unit
from distrare.model.units import Unit
from distrare.model.words import shown

_WITH_WORD = re.compile(r"(.{0,400}?[\d.])\s*([^\W\d_]+\.?)")
_SIMPLE = re.compile(r"([\d.,]{1,40}) ?([a-z]*)", re.ASCII)
_SURE = re.compile(r"\d{1,40}(?:[.,]\d*)?(?: ?[num]?s)?", re.ASCII)
_BOUND = re.compile(
    r"(?:[<>\u2264\u2265]=?|&[lg]t;=?|over|under|(?:more|less) than|at (?:least|most))\s*[\d.,].*"
    r"|\d[\d.,: ]*[^\W\d_]*\s*(?:[+*]\s*[^\W\d_]*|\(?(?:or more|censored|timed?[ _-]?out)\)?)",
    re.IGNORECASE,
)
_CUT_OFF = re.compile(
    r"timed?[ _-]?out|censored|unfinished|pending|dnf|\+?inf(?:inity)?|\u221e", re.IGNORECASE
)
_SPOILED = re.compile(
    r"[~\u2248+-]?\s*(?:[\d.,]*\d\s*[^\W\d]{0,3}|nan|inf|infinity)|n/?a|null|none|missing|error|failed|[-?]"
    r"|#[\w/]+[!?]?|.*(?<![\w.])\d+[.,]\d+(?![\w.]).*",
    re.IGNORECASE,
)
_PLAIN_DECIMAL = {".": re.compile(r"\d+(?:\.\d*)?", re.ASCII), ",": re.compile(r"\d+(?:,\d*)?", re.ASCII)}


def number_part(cell: str) -> str:
    """The cell without its unit of time, if it ends in one."""
    found = _WITH_WORD.fullmatch(cell)
    return found[1] if found and unit_named(found[2]) else cell


def is_clock(cell: str) -> bool:
    return len(cell) < 100 and clock_seconds(cell, "s") is not None


def is_time(cell: str) -> bool:
    """Whether it is a number or a length of time, or a bound on one."""
    if marks_of(number_part(cell)) or is_clock(cell) or _BOUND.fullmatch(cell[:200]):
        return True
    try:
        quantity = quantity_of(cell)
    except (UnitError, AmbiguousNumberError):
        return False
    return quantity is not None and quantity.dimension == "time"


def is_spoiled(cell: str) -> bool:
    """Whether it stands in for a time, and so must not be passed over as if it were a heading."""
    return bool(_SPOILED.fullmatch(cell[:200]) or _CUT_OFF.fullmatch(cell))


def refuse_censored(line: int, cell: str) -> NoReturn:
    raise InputError(
        f"line {line} is censored ({shown(cell)}): its true time is not known, and the answer may hang on "
        "it; put a time in its place, or fit a law that allows for it."
    )


def read_column(
    cells: list[str], lines: Sequence[int], delimiter: str | None, clock: Unit | None
) -> tuple[Floats, Ints, bool]:
    """Each cell's number and the code of its unit, and whether all are the numbers that were written."""
    try:
        return _read(cells, lines, delimiter, clock)
    except InputError as error:
        mistakes = Mistakes()
        mistakes.add(error)
        for cell, line in zip(cells, lines, strict=True):
            if not _SURE.fullmatch(cell) and (not marks_of(number_part(cell)) or cell[0] in "-\u2212"):
                with mistakes.noted():
                    _read([cell], [line], delimiter, clock)
        mistakes.refuse()
        raise


def _read(
    cells: list[str], lines: Sequence[int], delimiter: str | None, clock: Unit | None
) -> tuple[Floats, Ints, bool]:
    codes, worked_out = np.zeros(len(cells), dtype=np.int64), False
    try:
        values = np.fromiter(map(float, cells), np.float64, len(cells))
    except ValueError:
        numbers, seconds, codes = _split(cells, lines, clock)
        values, worked_out = _numbers(numbers, cells, lines, delimiter) + seconds, "" in numbers
    else:
        _refuse_dotted_thousands(cells, lines, delimiter)
    for row in np.flatnonzero(~((values >= 0) & (values < np.inf)))[:1]:
        if _CUT_OFF.fullmatch(cells[row]):
            refuse_censored(lines[row], cells[row])
        raise InputError(
            f"line {lines[row]} holds {shown(cells[row])}; times must be finite and not negative."
        )
    return values, codes, not worked_out


def _split(cells: list[str], lines: Sequence[int], clock: Unit | None) -> tuple[list[str], Floats, Ints]:
    """For each cell either the text of its number or its seconds, and the code of its unit."""
    numbers, seconds, codes = list[str](), np.zeros(len(cells)), bytearray()
    known, of_seconds = {"": 0}, CODES.index("s")
    for row, cell in enumerate(cells):
        if (simple := _SIMPLE.fullmatch(cell)) and simple[2] in known:
            numbers.append(simple[1])
            codes.append(known[simple[2]])
            continue
        try:
            number, word = ("", "") if ":" in cell else _number_and_word(cell)
            if not number:
                seconds[row] = _seconds(cell, lines[row], clock)
        except (UnitError, AmbiguousNumberError) as error:
            raise InputError(f"line {lines[row]} cannot be read: {error}.") from None
        if word:
            known[word] = CODES.index(unit_named(word))
        numbers.append(number)
        codes.append(known[word] if number else of_seconds)
    return numbers, seconds, np.array(codes, dtype=np.int64)


def _number_and_word(cell: str) -> tuple[str, str]:
    if marks_of(cell):
        return cell, ""
    found = _WITH_WORD.fullmatch(cell)
    if not found or not marks_of(found[1]) or _BOUND.fullmatch(cell):
        return "", ""
    if not unit_named(found[2]):
        raise unknown_unit(found[2])
    return found[1], found[2]


def _seconds(cell: str, line: int, clock: Unit | None) -> float:
    if len(cell) < 100 and (seconds := clock_seconds(cell, clock)) is not None:
        return seconds
    if _BOUND.fullmatch(cell[:200]) or _CUT_OFF.fullmatch(cell):
        refuse_censored(line, cell)
    quantity = quantity_of(cell)
    if quantity is None or quantity.dimension != "time":
        raise InputError(f"line {line} holds {shown(cell)}, which is not a time; fix or remove it.")
    return quantity.in_unit("s")


def _numbers(numbers: list[str], cells: list[str], lines: Sequence[int], delimiter: str | None) -> Floats:
    try:
        values = np.array([float(number or 0) for number in numbers])
    except ValueError:
        mark = _decimal_mark(numbers, cells, lines, delimiter)
        plain = _PLAIN_DECIMAL[mark].fullmatch
        return np.array(
            [
                float(each.replace(",", ".") if plain(each) else min(read_with(each or "0", mark), 10**308))
                for each in numbers
            ]
        )
    _refuse_dotted_thousands(numbers, lines, delimiter)
    return values


def _decimal_mark(numbers: list[str], cells: list[str], lines: Sequence[int], delimiter: str | None) -> Mark:
    possible: set[Mark] = {".", ","}
    for row, number in enumerate(numbers):
        if (
            not number
            or number.isdecimal()
            or all(_PLAIN_DECIMAL[mark].fullmatch(number) for mark in possible)
        ):
            continue
        if not (marks := marks_of(number)):
            raise InputError(
                f"line {lines[row]} holds {shown(cells[row])}, which is not a time; fix or remove it."
            )
        possible &= marks
        if not possible:
            raise InputError(
                f"line {lines[row]} ({shown(cells[row])}) changes the decimal mark; keep to one."
            )
    if len(possible) == 1:
        return possible.pop()
    for row, number in enumerate(numbers):
        if "," in number:
            if delimiter == ";":
                return ","
            raise InputError(
                f"the comma in {shown(cells[row])} on line {lines[row]} may mark decimals or thousands; "
                "use a decimal point, and no separators."
            )
    return "."


def _refuse_dotted_thousands(numbers: list[str], lines: Sequence[int], delimiter: str | None) -> None:
    """As in 980, 1.250 and 640: the dotted numbers would be the longest, and be read as the shortest."""
    dotted, hundreds = [], False
    for row, number in enumerate(numbers):
        if "." not in number and len(number) <= 3:
            hundreds |= len(number) == 3
        elif number.find(".") == len(number) - 4 and 4 < len(number) <= 7 and number[0] != "0":
            dotted.append(row)
        else:
            return
    if hundreds and dotted and (delimiter == ";" or max(float(numbers[row]) for row in dotted) < 100):
        raise InputError(
            f"the point in {shown(numbers[dotted[0]])} on line {lines[dotted[0]]} may mark decimals or "
            "thousands; use no separators, or give every number its decimals."
        )
