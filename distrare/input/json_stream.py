"""JSON that may be too large to hold. The caller walks its outer parts, and `json` reads the rest."""

import json
import re
from collections.abc import Iterator
from typing import Any

from distrare.errors import InputError
from distrare.model.limits import MOST_RECORD_LENGTH

_SIGN = re.compile(r"[^ \t\n]")
_FIRST_KEY, _FIRST_KEY_WITHIN = re.compile(r'\{\s*"(\w+)"'), 1000
_NEAR_END = 32
"""A value that ends or fails this near to the end of the text in hand may go on in the next block."""


class JsonStream:
    def __init__(self, blocks: Iterator[str], decoder: json.JSONDecoder | None = None) -> None:
        self._blocks, self._decode = blocks, (decoder or json.JSONDecoder()).raw_decode
        self._text, self._at, self._counted, self._line = "", 0, 0, 1

    @property
    def line(self) -> int:
        self._line += self._text.count("\n", self._counted, self._at)
        self._counted = self._at
        return self._line

    def _more(self) -> bool:
        if (block := next(self._blocks, None)) is None:
            return False
        self._line, self._text, self._at, self._counted = self.line, self._text[self._at :] + block, 0, 0
        return True

    def peek(self) -> str:
        """The first character of what comes next, or "" at the end."""
        while not (found := _SIGN.search(self._text, self._at)):
            self._at = len(self._text)
            if not self._more():
                return ""
        self._at = found.start()
        return found[0]

    def begins_with_one_of(self, keys: frozenset[str]) -> bool:
        """Whether that is the first key of the object that comes next."""
        if len(self._text) - self._at < _FIRST_KEY_WITHIN:
            self._more()
        found = _FIRST_KEY.match(self._text, self._at, self._at + _FIRST_KEY_WITHIN)
        return found is not None and found[1] in keys

    def _broken(self) -> InputError:
        if not self.peek():
            return InputError(f"the JSON is cut short on line {self.line}; export it again.")
        return InputError(f"line {self.line} is not JSON; check its commas, quotes and brackets.")

    def value(self) -> Any:
        self.peek()
        while True:
            try:
                found, end = self._decode(self._text, self._at)
                if end < len(self._text) - _NEAR_END or not self._more():
                    self._at = end
                    return found
            except json.JSONDecodeError as error:
                unended = error.pos >= len(self._text) - _NEAR_END or error.msg.startswith("Unterminated")
                if unended and len(self._text) - self._at > MOST_RECORD_LENGTH:
                    raise too_long(self.line) from None
                if not (unended and self._more()):
                    closed = self._text.rstrip().endswith(("]", "}")) and error.msg.startswith("Expecting")
                    self._at = len(self._text) if unended and not closed else error.pos
                    raise self._broken() from None
            except (RecursionError, ValueError):
                raise InputError(
                    f"line {self.line} is nested too deeply, or has a number of thousands of digits; mend it."
                ) from None

    def _take(self, signs: str) -> str:
        if not (sign := self.peek()) or sign not in signs:
            raise self._broken()
        self._at += 1
        return sign

    def _entries(self, opening: str, closing: str) -> Iterator[None]:
        if self.peek() == "n" and self.value() is None:
            return
        self._take(opening)
        if self.peek() != closing:
            yield
            while self._take("," + closing) == ",":
                yield
        else:
            self._at += 1

    def elements(self) -> Iterator[None]:
        """Stops before each element of a list, which the caller must then read. A null has none."""
        return self._entries("[", "]")

    def members(self) -> Iterator[str]:
        """Gives each key of an object, whose value the caller must then read."""
        for _ in self._entries("{", "}"):
            if self.peek() != '"':
                raise self._broken()
            key = self.value()
            self._take(":")
            yield key


def too_long(line: int) -> InputError:
    return InputError(f"a record on line {line} is longer than the limit of {MOST_RECORD_LENGTH >> 20} MiB.")
