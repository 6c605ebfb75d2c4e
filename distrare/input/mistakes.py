"""Several mistakes in one message, so that a user mends them in one go."""

import contextlib
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

from distrare.errors import InputError

T = TypeVar("T")
R = TypeVar("R")

_MOST = 20
"""The search ends with one more than this, so that a file of nothing but mistakes is refused at once."""


class SeveralMistakesError(InputError):
    each: Sequence[str] = ()


class Mistakes:
    def __init__(self) -> None:
        self._found: dict[str, None] = {}

    def __len__(self) -> int:
        return len(self._found)

    def add(self, error: InputError | str) -> None:
        self._found |= dict.fromkeys(error.each if isinstance(error, SeveralMistakesError) else [str(error)])
        if len(self._found) > _MOST:
            self.refuse()

    @contextlib.contextmanager
    def noted(self) -> Iterator[None]:
        """An InputError ends the block, and is kept."""
        try:
            yield
        except InputError as error:
            self.add(error)

    def refuse(self) -> None:
        """Raises them, if there are any. Those in the lines of a file come in its order."""
        each = sorted(self._found, key=lambda text: int(n[1]) if (n := re.match(r"line (\d+)", text)) else 0)
        if len(each) == 1:
            raise InputError(each[0]) from None
        if each:
            count = f"{len(each)} mistakes" if len(each) <= _MOST else f"over {_MOST} mistakes, such as these"
            items = ("- " + text.replace("\n", "\n  ") for text in each[:_MOST])
            opening = "There are" if each[0][0].isupper() else "there are"
            error = SeveralMistakesError("\n".join([f"{opening} {count}:", *items]))
            error.each = each
            raise error from None


def for_each(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """The results, or else all the mistakes."""
    mistakes, results = Mistakes(), []
    for item in items:
        try:
            results.append(function(item))
        except InputError as error:
            mistakes.add(error)
    mistakes.refuse()
    return results
