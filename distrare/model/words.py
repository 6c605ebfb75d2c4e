"""Users' words inside messages."""

import json
from collections.abc import Iterable
from typing import Any

_MOST_LISTED = 12
MOST_CHOICES = 64
"""More than any table has keys, so that a list of those is never cut."""
LONGEST_SHOWN = 60


def listed(words: Iterable[str], conjunction: str = "and", most: int = _MOST_LISTED) -> str:
    *first, last = list(words) or ["nothing"]
    if len(first) > most:
        first, last = first[:most], f"{len(first) + 1 - most} more"
    return f"{', '.join(first)} {conjunction} {last}" if first else last


def shown(value: Any) -> str:
    """A user's value inside a message: short, on one line, and without control characters."""
    if isinstance(value, dict):
        return "a table"
    if isinstance(value, list | tuple):
        return "a list"
    if isinstance(value, int) and abs(value) > 10**30:
        return "a number of over 30 digits"
    if isinstance(value, str):
        value = value[:LONGEST_SHOWN] + "..." * (len(value) > LONGEST_SHOWN)
        return json.dumps(value, ensure_ascii=not value.isprintable())
    if value is None or isinstance(value, bool):
        return json.dumps(value)
    return printable(str(value)[:LONGEST_SHOWN])


def printable(text: str) -> str:
    return text if text.isprintable() else ascii(text)[1:-1]
