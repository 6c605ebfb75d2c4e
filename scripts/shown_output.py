"""Whether a command printed what a page of the manual shows.

Each line that is shown must be printed, in that order, and `...` stands for lines left out. Words must be the
same. A simulated figure on a page is one estimate and no truth, so numbers must agree only within the errors
that both sides state. A line's error is the largest that follows a ± in it, or stands in its table's column
"error", or else is that of the answer or the row above. Where none has been stated, numbers must agree to the
digits that are shown.
"""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

_STANDARD_ERRORS = 4
_SCALES = {"thousand": 1e3, "million": 1e6, "billion": 1e9, "trillion": 1e12}
_SCALES |= {"us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0, "years": 365 * 86400.0}
_NUMBER = re.compile(rf"(?<![\w:.])(\d[\d,]*)(?:\.(\d+))?(e-?\d+)?(?![\d:])(?: ({'|'.join(_SCALES)})\b)?")
_ERROR = re.compile(r" ± (\d[\d.e+]*)%")


class _Number(NamedTuple):
    value: float
    rounding: float
    """Half a unit of its last digit."""


class _Line(NamedTuple):
    text: str
    words: str
    numbers: list[_Number]
    rel_error: float

    def agrees_with(self, other: "_Line") -> bool:
        factor = math.exp(_STANDARD_ERRORS * math.hypot(self.rel_error, other.rel_error))
        return self.words == other.words and all(
            high.value - high.rounding <= (low.value + low.rounding) * factor
            for low, high in map(sorted, zip(self.numbers, other.numbers, strict=True))
        )


def _number(found: re.Match[str]) -> _Number:
    whole, decimals, exponent, word = found.groups("")
    last_digit = float(f"1{exponent}") * _SCALES.get(word, 1.0) / 10 ** len(decimals)
    return _Number(int(whole.replace(",", "") + decimals) * last_digit, 0.499 * last_digit)


def _lines(output: str) -> Iterator[_Line]:
    rel_error, column = 0.0, None
    for text in output.splitlines():
        cells = re.split(r" {2,}", text.strip())
        if cells == [""] or "error" in cells:
            column = cells.index("error") if "error" in cells else None
        elif column is not None and column < len(cells) and cells[column].endswith("%"):
            rel_error = float(cells.pop(column)[:-1]) / 100
        if stated := _ERROR.search(cells[0]):
            rel_error = float(stated[1]) / 100
        # A row's label, such as the value of a parameter, is no estimate.
        label = cells.pop(0) if len(cells) > 1 and not cells[1].startswith("[") else ""
        rest = "  ".join(cells)
        own = max((float(error) / 100 for error in _ERROR.findall(rest)), default=rel_error)
        rest = _ERROR.sub("", rest)
        if text.strip() not in ("", "..."):
            numbers = [_number(found) for found in _NUMBER.finditer(rest)]
            yield _Line(text, f"{label}  {_NUMBER.sub('#', rest)}", numbers, own)


def first_difference(shown: str, printed: str) -> str | None:
    """The first line that is shown and was not printed, if there is one."""
    remaining = _lines(printed)
    return next((line.text for line in _lines(shown) if not any(map(line.agrees_with, remaining))), None)
