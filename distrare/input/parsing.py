"""From data in the shape of a job file to a checked job."""

import functools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from distrare.errors import InputError
from distrare.input.checks import check_job, check_node
from distrare.input.samples import read_samples
from distrare.input.schema import job_schema
from distrare.input.text import match
from distrare.input.tidy import Place, node_place, part_schema, tidy
from distrare.input.writing import FORMAT_VERSION
from distrare.model.distributions import AnyDistribution
from distrare.model.job import Event, Job, Options
from distrare.model.network import Network, Node
from distrare.model.words import printable, shown


def parse_job(data: Any, folder: Path | None = None) -> Job:
    """A checked job. Files of samples are looked for in `folder`, or the working directory."""
    return check_job(unchecked_job(data, folder))


def unchecked_job(data: Any, folder: Path | None = None) -> Job:
    """A job whose fields are valid, though it may lack a level or be unstable."""
    version = data.get("format_version") if isinstance(data, Mapping) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(f"The job's format_version is above {FORMAT_VERSION}; upgrade distrare to read it.")
    tables = tidy(data, job_schema(), Place())
    nodes = [_node({"name": f"q{number}", **table}, folder) for number, table in enumerate(tables["node"], 1)]
    network = linked(nodes)
    event = _event(tables.get("event", {}), network)
    return Job(network=network, event=event, run=Options(**tables.get("run", {})))


def parse_node(data: Mapping[str, Any]) -> Node:
    return check_node(_node(tidy(data, part_schema("Node"), node_place(data)), None))


def parse_event(data: Mapping[str, Any], network: Network) -> Event:
    return _event(tidy(data, part_schema("Event"), Place()), network)


def parse_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the `[run]` options that are not None, checked."""
    return dict(tidy(options, part_schema("Options"), Place()))


def revised(job: Job, *, level: Any = None, time: Any = None, **options: Any) -> Job:
    """The job with a user's overrides. None leaves a setting alone. Follow it with `check_job`."""
    level = job.event.level if level is None else level  # `with_level` may have let anything in.
    if level is not None:
        job = job.with_level(tidy(level, part_schema("Event")["properties"]["level"], Place("level")))
    if (time := job.event.time if time is None else time) is not None:
        job = job.with_time(tidy(time, part_schema("Event")["properties"]["time"], Place("time")))
    given = parse_options(options)
    if "rel_error" in given:
        # A fixed size in the file would otherwise silence the error that is asked for now.
        given.setdefault("replications", None)
    return job.model_copy(update={"run": job.run.model_copy(update=given)})


def linked(nodes: list[Node]) -> Network:
    """The network of the nodes, with the names in their routing spelled as the nodes spell them."""
    names = dict.fromkeys(node.name for node in nodes)
    return Network(
        nodes=tuple(
            node.model_copy(update={"routing": _respelled(node.routing, names, f"node {shown(node.name)}")})
            for node in nodes
        )
    )


def _respelled(table: Mapping[str, Any], names: Mapping[str, None], owner: str) -> dict[str, Any]:
    respelled: dict[str, Any] = {}
    for given, value in table.items():
        name = match(given, names)
        if name is None:  # The checks name it. Looking for the rest could take long.
            return {given: value}
        if name in respelled:
            raise InputError(f"Node {shown(name)} is named twice by {owner}; keep one.")
        respelled[name] = value
    return respelled


def _event(table: dict[str, Any], network: Network) -> Event:
    names = dict.fromkeys(network.names)
    if "nodes" in table:
        table["nodes"] = tuple(dict.fromkeys(match(name, names) or name for name in table["nodes"]))
    if "start" in table:
        table["start"] = _respelled(table["start"], names, "event.start")
    return Event(**table)


def _node(table: dict[str, Any], folder: Path | None) -> Node:
    for key in ("arrival", "service"):
        place = node_place(table).at(key)
        if rate := table.pop(f"{key}_rate", None):
            table[key], place = {"dist": "exponential", "rate": rate}, node_place(table).at(f"{key}_rate")
        if key in table:
            table[key] = _law(table[key], place, folder or Path())
    return Node(**table)


@functools.cache
def _laws() -> TypeAdapter[Any]:
    return TypeAdapter(AnyDistribution)


def _law(table: dict[str, Any], place: Place, folder: Path) -> Any:
    if "file" in table:
        table["samples"] = _samples(table.pop("file"), table.pop("column", None), place, folder)
    elif "column" in table:
        raise InputError(f"{place} has a column but no file; remove the column.")
    try:
        return _laws().validate_python(table)
    except ValidationError as error:
        problem = error.errors(include_input=False)[0]
        if problem["type"] == "value_error":
            clause = str(problem["ctx"]["error"])
        else:
            key = problem["loc"][1] if len(problem["loc"]) > 1 else "the law"
            clause = f"{key} is out of range ({problem['msg'].lower()})"
    except ArithmeticError:
        clause = "the parameters are beyond the range of a double; choose another unit of time"
    raise InputError(f"In {place}, {clause.rstrip('.')}.")


def _samples(name: str, column: str | int | None, place: Place, folder: Path) -> list[float]:
    spellings = [folder / os.path.expanduser(each) for each in (name, name.replace("\\", "/"))]
    path = next((each for each in spellings if os.path.isfile(each)), None)
    if path is None:
        raise InputError(
            f"{place} needs the file {printable(str(spellings[0]))}, which is not there; "
            "a relative path starts from the job file's directory."
        )
    try:
        return read_samples(path, column)
    except InputError as error:
        raise InputError(f"In {printable(str(path))} ({place}), {error}") from None
