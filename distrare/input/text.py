"""Text as people save and type it."""

import codecs
import difflib
import io
import logging
import re
import unicodedata
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import BinaryIO

from distrare.errors import InputError
from distrare.model.limits import MOST_FILE_BYTES, MOST_LINES, MOST_TIMES_FILE_BYTES
from distrare.model.words import LONGEST_SHOWN, listed, printable, shown

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(0x100 + byte) for byte in range(128, 256)
}
"""Windows-1252 for the bytes that are not UTF-8."""
_BLOCK = 2**20
_HEAD = 1000


def read_text(path: Path) -> str:
    """The file's text. The message of an InputError leaves it to the caller to name the file."""
    try:
        with path.open("rb") as stream:
            return read_stream(stream, str(path))
    except OSError as error:
        raise InputError(f"the file cannot be read ({error.strerror}).") from None


def read_stream(stream: BinaryIO, name: str) -> str:
    data = stream.read(MOST_FILE_BYTES + 1)
    if len(data) > MOST_FILE_BYTES:
        raise InputError(f"the file is larger than the limit of {MOST_FILE_BYTES >> 20} MiB.")
    return "".join(_blocks(io.BufferedReader(io.BytesIO(data)), name, len(data)))


def read_lines(path: Path) -> Iterator[str]:
    """The lines of a file that may be too large to hold. Its errors are as those of `read_text`."""
    try:
        if path.stat().st_size > MOST_TIMES_FILE_BYTES:
            raise InputError(f"the file is larger than the limit of {MOST_TIMES_FILE_BYTES >> 20} MiB.")
        with path.open("rb") as stream:
            count = 0
            for block in _blocks(stream, str(path), _BLOCK):
                lines = block.removesuffix("\n").split("\n")
                if (count := count + len(lines)) > MOST_LINES:
                    raise InputError(f"the file has more lines than the limit of {MOST_LINES:,}.")
                yield from lines
    except OSError as error:
        raise InputError(f"the file cannot be read ({error.strerror}).") from None


def _blocks(stream: io.BufferedReader, name: str, size: int) -> Iterator[str]:
    """The text in pieces of whole lines, each of about that size."""
    head = stream.peek(_HEAD)[:_HEAD]
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"{\\rtf", b"PAR1")):
        raise InputError("this is a workbook, a document or an archive; save it as plain text.")
    encoding, warned, rest = _encoding(head), False, ""
    decoder = codecs.getincrementaldecoder(encoding or "utf-8")("strict" if encoding else "surrogateescape")
    while True:
        data = stream.read(size)
        last = not stream.peek(1)
        try:
            text = rest + decoder.decode(data, last)
        except UnicodeError:
            raise InputError(
                f"the file is not whole {str(encoding).upper()} text; save it as UTF-8."
            ) from None
        if not last:
            end = text.rfind("\n") + 1 or text.rstrip("\r").rfind("\r") + 1
            if not end and len(text) > size:
                raise InputError("a line is over a million characters long; give one time on each line.")
            text, rest = text[:end], text[end:]
        if not text.isascii() and re.search("[\udc80-\udcff]", text):
            # Keys and numbers are ASCII in every code page, so a wrong guess can only misspell a name.
            text = text.translate(_WESTERN)
            warned = warned or _warn_of_code_page(text, name)
        if text:
            yield _cleaned(text.rstrip("\x00\x1a") if last else text)
        if last:
            return


def _cleaned(text: str) -> str:
    if "\x00" in text:
        raise InputError("this is not a text file; save it as UTF-8.")
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # The fence round text that was copied from a page.
    return re.sub(r"(?m)^```\w* *$", "", text) if "```" in text else text


def _encoding(head: bytes) -> str | None:
    """None for UTF-8 or a code page."""
    encoding = next((coding for mark, coding in _MARKS if head.startswith(mark)), None)
    head = head.rstrip(b"\x00")
    if encoding is None and head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return encoding


def _warn_of_code_page(text: str, name: str) -> bool:
    foreign = bool(re.search(r"[^\x00-\x7f]{3}|[^\x00-\x7f][\\@|]", text.replace("\ufeff", "")))
    if foreign:
        logging.getLogger(__name__).warning(
            "Warning: %s is neither UTF-8 nor Western European text, so names may come out misspelled; "
            "save it as UTF-8.",
            printable(name),
        )
    return foreign


def squashed(word: str) -> str:
    """What is left of a word without its case, spaces and separators."""
    return re.sub(r"[\s_\-\u200b-\u200d\u2010-\u2015]", "", unicodedata.normalize("NFKC", word)).casefold()


def match(word: str, choices: Collection[str]) -> str | None:
    """The one choice that the word spells, exactly or but for case and separators."""
    if word in choices:
        return word
    wanted = squashed(word)
    alike = [choice for choice in choices if squashed(choice) == wanted]
    return alike[0] if len(alike) == 1 else None


def suggestion(word: str, choices: Collection[str]) -> str:
    """The end of a sentence about a word that is none of the choices."""
    word = squashed(word[:LONGEST_SHOWN])
    spelled = {squashed(choice): choice for choice in choices}
    close = difflib.get_close_matches(word, spelled, n=1, cutoff=0.7)
    close = close or [choice for choice in spelled if len(word) >= 3 and choice.startswith(word)]
    if len(close) == 1:
        return f"did you mean {shown(spelled[close[0]])}?"
    return f"use {'one of ' * (len(choices) > 2)}{listed(map(shown, choices), 'or')}."
