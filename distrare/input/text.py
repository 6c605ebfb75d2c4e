"""Text as people save and type it."""

import codecs
import difflib
import gzip
import io
import logging
import re
import unicodedata
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import BinaryIO

from distrare.errors import InputError
from distrare.model.limits import MOST_EXPANSION, MOST_FILE_BYTES, MOST_LINES, MOST_TIMES_FILE_BYTES
from distrare.model.words import LONGEST_SHOWN, MOST_CHOICES, listed, printable, shown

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


def read_blocks(path: Path, most_bytes: int | None = None) -> Iterator[str]:
    """The text of a file that may be gzipped, or too large to hold. Its errors are as for `read_text`."""
    most_bytes = most_bytes or MOST_TIMES_FILE_BYTES
    too_large = InputError(f"the file is larger than the limit of {most_bytes >> 20:,} MiB.")
    try:
        if path.stat().st_size > most_bytes:
            raise too_large
        with path.open("rb") as packed:
            stream = gzip.GzipFile(fileobj=packed) if packed.peek(2).startswith(b"\x1f\x8b") else packed
            for block in _blocks(stream, str(path), _BLOCK):
                if (size := stream.tell()) > most_bytes:
                    raise too_large
                if size > max(MOST_FILE_BYTES, MOST_EXPANSION * packed.tell()):
                    raise InputError(
                        f"the gzip expands over {MOST_EXPANSION} times, which is the limit; unpack it first."
                    )
                yield block
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError("the gzip is cut short or damaged; copy it again.") from None
    except OSError as error:
        raise InputError(f"the file cannot be read ({error.strerror}).") from None


def read_lines(path: Path) -> Iterator[str]:
    """The lines of such a file."""
    count, rest = 0, ""
    for block in read_blocks(path):
        *lines, rest = (rest + block).split("\n")
        if len(rest) > _BLOCK:
            raise InputError("a line is over a million characters long; give one time on each line.")
        if (count := count + len(lines)) + bool(rest) > MOST_LINES:
            raise InputError(f"the file has more lines than the limit of {MOST_LINES:,}.")
        yield from lines
    yield from filter(None, [rest])


def _blocks(stream: io.BufferedReader | gzip.GzipFile, name: str, size: int) -> Iterator[str]:
    """The text in pieces of about that size, which end with a line where they can."""
    head = stream.peek(_HEAD)[:_HEAD]
    if head.startswith(b"\x00\x00\x00\x00") and re.match(rb"\x00{4}.3\.\d\d\.", head, re.DOTALL):
        raise InputError("this is the binary log of a recent Gatling; convert it to CSV first.")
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
            end = end or len(text) - text.endswith("\r")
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
    return f"use {'one of ' * (len(choices) > 2)}{listed(map(shown, choices), 'or', MOST_CHOICES)}."
