"""Which tool wrote a file, by its content alone."""

import itertools
import re
from pathlib import Path

from distrare.errors import InputError
from distrare.input.exports import documents, tools
from distrare.input.exports.logs import log_like
from distrare.input.exports.records import sheet_of
from distrare.input.exports.tools import Tool
from distrare.input.sheet import Row, Sheet
from distrare.input.text import read_blocks, read_lines, squashed

_HEAD = 200
_LOOKED_AT = 2**18
_MOST_TITLE_ROWS = 50
_JSON = re.compile(r'\s*(?:\{\s*["}]|\[\s*(?:[\[{"\]]|(?:[+-]?[\d.eE+-]+|null|NaN)\s*(?:,|\]\s*$)))')
_BY_HEADINGS = (
    (tools.K6_CSV, {"metricname", "timestamp", "metricvalue"}),
    (tools.JMETER_CSV, {"timestamp", "elapsed", "label", "success"}),
    (tools.JMETER_CSV, {"timestamp", "elapsed", "responsecode", "threadname"}),
    (tools.APACHE_BENCH, {"seconds", "ctime", "dtime", "ttime"}),
)


def head_of(path: Path) -> list[str]:
    """The first lines that are not blank. The last may be cut short."""
    text = next((block for block in read_blocks(path) if block.strip()), "")
    return list(itertools.islice(filter(str.strip, text[:_LOOKED_AT].split("\n")), _HEAD))


def opened(
    path: Path, head: list[str], column: str | int | None, needs_times: bool, pairs: bool = False
) -> tuple[Sheet, Tool | None]:
    """A log whose column is given by number is a plain table. `pairs` makes two cells of "1,5"."""
    lines, others = [line for line in head if not line.lstrip().startswith("#")], list[int]()
    if documents.is_json_lines(lines):
        records = documents.json_lines(read_lines(path), others)
        if any(re.search(r'"type"\s*:\s*"Point"', line) and '"metric"' in line for line in lines):
            return sheet_of(documents.k6_points(records), others), tools.K6_JSON
        return _by_keys(sheet_of(records, others), tools.JSON)
    if _JSON.match("\n".join(head[:3])):
        return _by_keys(sheet_of(documents.json_document(read_blocks(path))), tools.JSON)
    if re.match(r"\s*<[?!A-Za-z]", "".join(head[:1])):
        return sheet_of(documents.jmeter_samples(read_blocks(path))), tools.JMETER_XML
    if not isinstance(column, int) and (log := log_like(lines, needs_times)):
        sheet = sheet_of(log.records(read_lines(path), others), others)
        return _by_keys(sheet, log.tool) if log.tool is tools.KEY_VALUE else (sheet, log.tool)
    return _table(Sheet.of_file(path, column or (1 if pairs else None)))


def _by_keys(sheet: Sheet, tool: Tool) -> tuple[Sheet, Tool]:
    """nginx can write its variables in any format, and their names give it away. So do those of spans."""
    keys = set(sheet.top[0].cells)
    if any(re.fullmatch(r"(?:localEndpoint|processes\..*)\.serviceName", key) for key in keys):
        raise InputError("this is a file of traces; make a job of it with: distrare import")
    if {"rt", "urt"} <= keys or ("request_time" in keys and keys & {"remote_addr", "upstream_response_time"}):
        return sheet, tools.NGINX._replace(name=f"nginx's log, as {tool.name}", moment=None)
    return sheet, tool


def _table(sheet: Sheet) -> tuple[Sheet, Tool | None]:
    for number, row in enumerate(sheet.top[:_MOST_TITLE_ROWS]):
        for tool, needed in _BY_HEADINGS:
            if needed <= {squashed(cell[:100]) for cell in row.cells}:
                sheet.heading = number
                return sheet, tool
    first = sheet.top[0] if sheet.top else Row(0, [])
    if re.fullmatch(r"\d{13},\d+,(?:true|false)", ",".join(map(first.cell, (0, 1, 7)))):
        names = list(tools.JMETER_FIELDS)[:8]
        sheet.top.insert(0, Row(0, names + [""] * (len(first.cells) - len(names))))
        sheet.heading = 0
        return sheet, tools.JMETER_CSV
    return sheet, None
