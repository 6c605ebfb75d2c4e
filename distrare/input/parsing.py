"""From data in the shape of a job file to a checked job."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from distrare.errors import InputError
from distrare.input.checks import check_job, check_node
from distrare.input.laws import law_of, names_unit, settled
from distrare.input.misgivings import standing_unit
from distrare.input.quantities import has_units, in_unit
from distrare.input.schema import job_schema, part_schema
from distrare.input.text import match
from distrare.input.tidy import Place, node_place, tidy
from distrare.input.writing import FORMAT_VERSION
from distrare.model.job import Event, Job, Options
from distrare.model.network import Network, Node
from distrare.model.units import Unit
from distrare.model.words import shown


def parse_job(data: Any, folder: Path | None = None) -> Job:
    """A checked job. Files of samples are looked for in `folder`, or the working directory."""
    return check_job(unchecked_job(data, folder))


def unchecked_job(data: Any, folder: Path | None = None) -> Job:
    """A job whose fields are valid, though it may lack a level or be unstable."""
    version = data.get("format_version") if isinstance(data, Mapping) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(f"The job's format_version is above {FORMAT_VERSION}; upgrade distrare to read it.")
    tables = tidy(data, job_schema(), Place())
    unit: Unit | None = tables.get("time_unit") or ("s" if has_units(tables) else None)
    named = [{"name": f"q{number}", **table} for number, table in enumerate(tables["node"], 1)]
    network = linked([_node(table, folder, unit) for table in named], unit)
    event = _event(tables.get("event", {}), network)
    return Job(network=network, event=event, run=Options(**tables.get("run", {})))


def parse_node(data: Mapping[str, Any], unit: Unit | None = None) -> Node:
    return check_node(_node(tidy(data, part_schema("Node"), node_place(data)), None, unit))


def parse_question(data: Mapping[str, Any], network: Network) -> Job:
    table = tidy(data, part_schema("Event"), Place())
    if has_units(table) and not network.time_unit:
        network = linked(list(network.nodes), "s")
    return Job(network=network, event=_event(table, network))


def parse_unit(unit: Any) -> Unit | None:
    found: Unit | None = None
    if unit is not None:
        found = tidy(unit, job_schema()["properties"]["time_unit"], Place("time_unit"))
    return found


def parse_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the `[run]` options that are not None, checked."""
    return dict(tidy(options, part_schema("Options"), Place()))


def revised(job: Job, *, level: Any = None, time: Any = None, **options: Any) -> Job:
    """The job with a user's overrides. None leaves a setting alone. Follow it with `check_job`."""
    level = job.event.level if level is None else level  # `with_level` may have let anything in.
    if level is not None:
        job = job.with_level(tidy(level, part_schema("Event")["properties"]["level"], Place("level")))
    if (time := job.event.time if time is None else time) is not None:
        time = tidy(time, part_schema("Event")["properties"]["time"], Place("time"))
        job = with_some_unit(job) if has_units(time) else job
        job = job.with_time(in_unit(time, job.time_unit or "s"))
    given = parse_options(options)
    if "rel_error" in given:
        # A fixed size in the file would otherwise silence the error that is asked for now.
        given.setdefault("replications", None)
    return job.model_copy(update={"run": job.run.model_copy(update=given)})


def with_some_unit(job: Job) -> Job:
    """The job, ready for a flag or an argument that has a unit. If it names none, it is in seconds."""
    if job.time_unit:
        return job
    for node in job.network.nodes:
        for key, law in node.laws.items():
            if (unit := standing_unit(law)) not in (None, "s"):
                raise InputError(
                    f"The job names no time_unit, and the {key} times of node {shown(node.name)} are in "
                    f"{unit}; add a time_unit to say what its other numbers are in."
                )
    logging.getLogger(__name__).warning(
        "The job names no time_unit, so its bare numbers are taken as seconds."
    )
    return job.model_copy(update={"network": linked(list(job.network.nodes), "s")})


def linked(nodes: list[Node], unit: Unit | None = None) -> Network:
    """The network of the nodes, all in one unit, and with the names in their routing spelled alike.

    Nodes that are taken from another network bring its unit with them.
    """
    laws = [law for node in nodes for law in node.laws.values()]
    brought = {law.origin.unit for law in laws if law.origin.unit}
    if unit is None and (brought or any(map(names_unit, laws))):
        unit = brought.pop() if len(brought) == 1 else "s"
    if unit:
        nodes = [_settled(node, unit) for node in nodes]
    names = dict.fromkeys(node.name for node in nodes)
    return Network(
        nodes=tuple(
            node.model_copy(update={"routing": _respelled(node.routing, names, f"node {shown(node.name)}")})
            for node in nodes
        ),
        time_unit=unit,
    )


def _settled(node: Node, unit: Unit) -> Node:
    place = node_place({"name": node.name})
    return node.model_copy(update={key: settled(law, place.at(key), unit) for key, law in node.laws.items()})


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
    return Event(**in_unit(table, network.time_unit or "s"))


def _node(table: dict[str, Any], folder: Path | None, unit: Unit | None) -> Node:
    for key in ("arrival", "service"):
        place = node_place(table).at(key)
        if rate := table.pop(f"{key}_rate", None):
            table[key], place = {"dist": "exponential", "rate": rate}, node_place(table).at(f"{key}_rate")
        if isinstance(table.get(key), dict):
            table[key] = law_of(table[key], place, folder or Path(), unit)
    return Node(**table)
