"""Checking a job, fitting laws, and making a job from traces. Nothing here runs a job."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from distrare.errors import InputError
from distrare.input.checks import check_job, check_parts
from distrare.input.parsing import unchecked_job
from distrare.input.quantities import in_unit
from distrare.input.tidy import Place, tidy
from distrare.input.writing import job_files
from distrare.model.job import Job
from distrare.model.limits import MOST_NODES, MOST_SERVERS
from distrare.model.words import printable
from distrare.results.inspected import FitResult, TraceImport, Validation

File = str | os.PathLike[str]


def validate(job: Job | File, *, level: int | None = None, time: Any = None, **options: Any) -> Validation:
    """Checks a job, and says how it was understood. The keywords are as for `estimate`."""
    from distrare.api.running import as_job
    from distrare.results.overview import validation

    return validation(as_job(job, level=level, time=time, **options))


def fit(
    times: File | Iterable[Any],
    *,
    column: str | int | None = None,
    unit: str | None = None,
    where: Mapping[str, Any] | None = None,
    start: str | int | None = None,
    end: str | int | None = None,
    dist: str = "empirical",
    arrival: bool = False,
) -> FitResult:
    """Fits laws to measured times: those of a file, or a list, an array or a pandas column.

    The keywords are the keys of an `empirical` law. With `arrival` the times are gaps between arrivals, so a
    column of moments gives their gaps.
    """
    from distrare.results.fitted import fitted

    keys: dict[str, Any] = {"column": column, "unit": unit, "where": where, "start": start, "end": end}
    if isinstance(times, str | os.PathLike):
        _check_exists(times, "measured times")
        keys["file"] = Path(times).as_posix()
    else:
        keys["samples"] = times
    return fitted({"dist": dist} | {key: each for key, each in keys.items() if each is not None}, arrival)


def _check_exists(file: File, what: str) -> Path:
    if not isinstance(file, str | os.PathLike) or not os.path.isfile(file):
        raise InputError(f"There is no file {printable(str(file))}; give a file of {what}.")
    return Path(file)


def import_traces(
    files: File | Iterable[File],
    out: File | None = None,
    *,
    sampling: float | str | None = None,
    rate: float | str | None = None,
    servers: Mapping[str, int | str] | None = None,
    replicas: Mapping[str, int | str] | None = None,
) -> TraceImport:
    """Makes a job from traces in OTLP JSON, Jaeger or Zipkin, and writes it to `out` with comments.

    Traces do not hold the rest. `sampling` is the share of the requests that were traced. `rate` is that of
    all arrivals at the entry, by the second unless it has a unit. `servers` and `replicas` are by service.
    """
    from distrare.input.traces.drafting import Settings, drafted
    from distrare.results.imported import trace_import

    given = (
        [files] if isinstance(files, str | os.PathLike) or not isinstance(files, Iterable) else list(files)
    )
    paths = [_check_exists(file, "traces") for file in given]
    if not paths or (sampling is not None and rate is not None):
        raise InputError("Give one or more files of traces, and perhaps either the sampling or the rate.")
    if out is not None and os.path.exists(out) and any(os.path.samefile(out, path) for path in paths):
        raise InputError(f"{printable(os.fspath(out))} holds the traces; write the job to another file.")
    keys = {"sampling": sampling, "rate": rate, "servers": servers, "replicas": replicas}
    table = in_unit(tidy(keys, _SETTINGS, Place()), "s")
    settings = Settings(
        table.get("sampling"), table.get("rate"), table.get("servers", {}), table.get("replicas", {})
    )
    draft = drafted(paths, settings)
    job, doubts = check_parts(unchecked_job(draft.data)), []
    try:
        check_job(job)
    except (
        InputError
    ) as error:  # The job is still written, since a pool is quicker mended than imported again.
        doubts.append(str(error))
    written = {} if out is None else job_files(draft.data, Path(out), draft.comments)
    return trace_import(draft, job, list(map(str, written)), [*doubts, *_write(written)])


def _counts(most: int) -> dict[str, Any]:
    return {"type": "object", "additionalProperties": {"type": "integer", "minimum": 1, "maximum": most}}


_SETTINGS = {
    "type": "object",
    "properties": {
        "sampling": {"type": "number", "minimum": 1e-12, "maximum": 1},
        "rate": {"type": ["number", "string"], "minimum": 1e-12, "maximum": 1e12, "dimension": "rate"},
        "servers": _counts(MOST_SERVERS),
        "replicas": _counts(MOST_NODES),
    },
}


def _write(contents: dict[Path, bytes]) -> list[str]:
    """A job that is in the way may have been edited by hand, so it is kept. Returns a sentence on that."""
    from distrare.runtime.files import read_bytes, write_atomically

    notes = []
    for path, content in contents.items():
        if os.path.isfile(path) and (old := read_bytes(path)) != content:
            names = (path.with_name(f"{path.name}.{number}.bak") for number in range(1, 10**6))
            write_atomically(kept := next(name for name in names if not name.exists()), old)
            notes.append(f"What {printable(str(path))} held before is kept as {printable(kept.name)}.")
        write_atomically(path, content)
    return notes
