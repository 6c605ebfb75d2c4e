"""From any file of measurements to the numbers of a law."""

from collections.abc import Mapping
from pathlib import Path

from distrare.errors import InputError
from distrare.input import headings
from distrare.input.exports import monitors, tools
from distrare.input.exports.recognition import head_of, opened
from distrare.input.exports.tallies import read_tally, tally_in
from distrare.input.exports.tools import Tool
from distrare.input.measured import Measured
from distrare.input.samples import times_in
from distrare.input.selection import keep_rows
from distrare.input.sheet import Sheet
from distrare.input.stamped import Stamps, read_differences, read_gaps
from distrare.input.text import match
from distrare.model.units import Unit
from distrare.model.words import listed, shown


def read_samples(
    path: Path,
    column: str | int | None = None,
    unit: Unit | None = None,
    *,
    where: Mapping[str, str] | None = None,
    start: str | int | None = None,
    end: str | int | None = None,
    dist: str = "empirical",
    arrivals: bool = False,
) -> Measured:
    """The arguments are the keys of a law. `arrivals` says that a column of moments gives their gaps.

    The message of an InputError leaves it to the caller to name the file.
    """
    if isinstance(column, str) and column.isdecimal() and len(column) < 9:
        column = int(column)
    if (start is None) != (end is None) or (start is not None and column is not None):
        raise InputError(
            "the time is in one column, or lies between two; give column, or both start and end."
        )
    head, where = head_of(path), dict(where or {})
    if monitors.is_prometheus(head) or monitors.is_hdr(head):
        if start is not None or (monitors.is_hdr(head) and where):
            raise InputError("this histogram has no rows to choose from; remove where, start and end.")
        if monitors.is_hdr(head):
            return monitors.read_hdr(path, head, unit)
        return monitors.read_prometheus(path, column, unit, where)
    names = [name for name in (column, start, end, *where) if isinstance(name, str)]
    sheet, tool = opened(path, head, column, needs_times=not arrivals)
    if tool and tool.metric:
        tool, column, where = _of_one_metric(sheet, tool, column, where)
    if where:
        keep_rows(sheet, where)
    stamps = Stamps(sheet, tool, str(path), names)
    if start is not None and end is not None:
        return read_differences(stamps, start, end, unit)
    if not (tool and tool.moment) and (tally := tally_in(sheet, column, dist)):
        return read_tally(sheet, tally, str(path), unit, dist)
    if dist in ("histogram", "weighted"):
        raise InputError('each row is one request, and there are no counts; set dist = "empirical".')
    if arrivals and (indices := stamps.arrivals(column)):
        return read_gaps(stamps, indices, unit)
    dated = [index for index in stamps.columns if stamps.is_dated(index)]
    try:
        return times_in(sheet, tool, str(path), column, unit, None if arrivals else next(iter(dated), None))
    except InputError as error:
        timed = any(headings.says_time(stamps.label(index)) for index in stamps.columns if index not in dated)
        if timed or not dated or column is not None or not stamps.heading or (tool and tool.times):
            raise
        first, last = (shown(stamps.name(index)) for index in (dated[0], dated[-1]))
        if first == last:
            raise InputError(f"{error} As arrivals (fit --arrival), column {first} gives its gaps.") from None
        raise InputError(
            f"{error} For the time between two moments, set start = {first}, end = {last}."
        ) from None


def _of_one_metric(
    sheet: Sheet, tool: Tool, column: str | int | None, where: dict[str, str]
) -> tuple[Tool, str | int | None, dict[str, str]]:
    """k6 writes all its metrics in one column. Either `column` or `where` may choose one."""
    assert tool.metric and sheet.heading is not None
    heading = sheet.top[sheet.heading].cells
    if isinstance(column, str) and not match(column, heading):
        where, column = {tool.metric: column} | where, None
    key = next((key for key in where if match(key, [tool.metric, "metric"])), None)
    index = heading.index(match(tool.metric, heading) or "") if match(tool.metric, heading) else 0
    present = dict.fromkeys(row.cell(index) for row in sheet.top[sheet.heading + 1 :])
    if key is None and tools.K6_METRIC not in present and len(present) > 1:
        raise InputError(f"k6 measured no HTTP requests; set column to {listed(map(shown, present), 'or')}.")
    metric = where.pop(key) if key else next(iter(present)) if len(present) == 1 else tools.K6_METRIC
    # Any other metric may count anything, and so is judged as a plain table is.
    known = tool if tools.K6_TIMES.fullmatch(metric) else tool._replace(times={})
    return known._replace(name=f"{tool.name}, metric {shown(metric)}"), column, {tool.metric: metric} | where
