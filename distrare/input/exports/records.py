"""Records with keys, as the rows of a sheet."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Mapping

from distrare.errors import InputError
from distrare.input.exports.tools import NGINX_TIMES
from distrare.input.sheet import Sheet

Record = tuple[int, Mapping[str, str]]
"""With its line."""

_JUDGED = 5000
_MOST_KEYS = 200
_MOST_CELLS = 10**6
_SEVERAL_TIMES = re.compile(r"(?:[\d.]+|-)(?:(?:, | : )(?:[\d.]+|-))+")


def sheet_of(records: Iterator[Record], others: list[int] | None = None) -> Sheet:
    """The columns are the keys that the first records have.

    `others` is filled, as the records are read, with the lines that hold none.
    """
    head, counts = list[Record](), Counter[str]()
    for record in records:
        head.append(record)
        counts.update(record[1].keys())
        if len(head) == _JUDGED or len(head) * len(counts) > _MOST_CELLS:
            break
    if not counts:
        raise InputError("the file has no records; export it again.")
    common = dict(counts.most_common(_MOST_KEYS))
    keys = [key for key in counts if key in common]
    rows = ((line, [record.get(key, "") for key in keys]) for line, record in itertools.chain(head, records))
    return Sheet.of_rows(keys, rows, [] if others is None else others)


def with_upstreams_summed(record: dict[str, str]) -> dict[str, str]:
    """nginx writes "-" where it asked no upstream server, and a list where it asked several."""
    for key in record.keys() & NGINX_TIMES:
        if record[key] == "-":
            record[key] = ""
        elif " " in record[key] and _SEVERAL_TIMES.fullmatch(record[key]):
            times = re.findall(r"\d{1,9}\.\d{3}", record[key])
            record[key] = f"{sum(map(float, times)):.3f}" if times else ""
    return record
