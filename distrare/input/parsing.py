"""From data in the shape of a job file to a checked job."""

import logging
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from distrare.errors import InputError
from distrare.input.calls import call_of, respelled_call, settled_call
from distrare.input.checks import check_job
from distrare.input.drafts import add_later_mistakes, sound_parts
from distrare.input.laws import law_of, names_unit, settled, validated
from distrare.input.mistakes import Mistakes
from distrare.input.node_checks import check_call, check_node
from distrare.input.quantities import has_units, in_unit
from distrare.input.schedules import check_clock_times, schedule_of, settled_schedules
from distrare.input.schema import job_schema, part_schema
from distrare.input.text import match
from distrare.input.tidy import Place, call_place, node_place, tidy
from distrare.input.time_warnings import standing_unit
from distrare.input.writing import FORMAT_VERSION
from distrare.model.call import Call
from distrare.model.event import Event
from distrare.model.job import Job, Options
from distrare.model.limits import MOST_LEVEL, MOST_POINTS
from distrare.model.network import Network
from distrare.model.node import RATED, TABLES, UNLIMITED, ClassKeys, Node, Points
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
    mistakes, nodes = Mistakes(), []
    try:
        tables = tidy(data, job_schema(), Place())
    except InputError as error:
        mistakes.add(error)
        tables = sound_parts(data)
    unit: Unit | None = tables.get("time_unit") or ("s" if has_units(tables) else None)
    for number, table in enumerate(tables["node"], 1):
        with mistakes.noted():
            nodes.append(_node({"name": f"q{number}", **table}, folder, unit))
    if mistakes:
        add_later_mistakes(mistakes, data, nodes)
        mistakes.refuse()
    network = linked(nodes, unit, tables.get("classes", ()))
    event = _event(tables.get("event", {}), network)
    return Job(network=network, event=event, run=Options(**tables.get("run", {})))


def parse_node(data: Mapping[str, Any], unit: Unit | None = None) -> Node:
    return check_node(_node(tidy(data, part_schema("Node"), node_place(data)), None, unit))


def parse_call(data: Mapping[str, Any]) -> Call:
    to = data.get("to")
    place = Place(owner=f"the call to {shown(to)}" if isinstance(to, str) else "a call")
    return check_call(call_of(tidy(data, part_schema("Call"), place), place, Path(), None), str(place))


def parse_question(data: Mapping[str, Any], network: Network) -> Job:
    table = tidy(data, part_schema("Event"), Place())
    if has_units(table) and not network.time_unit:
        network = linked(list(network.nodes), "s", network.classes)
    return Job(network=network, event=_event(table, network))


def parse_unit(unit: Any) -> Unit | None:
    found: Unit | None = None
    if unit is not None:
        found = tidy(unit, job_schema()["properties"]["time_unit"], Place("time_unit"))
    return found


def parse_classes(classes: Any) -> list[str]:
    return (
        []
        if classes is None
        else list(tidy(classes, job_schema()["properties"]["classes"], Place("classes")))
    )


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
    return job.model_copy(update={"network": linked(list(job.network.nodes), "s", job.network.classes)})


def linked(nodes: list[Node], unit: Unit | None = None, classes: Iterable[str] = ()) -> Network:
    """The network of the nodes, all in one unit, and with the names in their routing spelled alike.

    Nodes that are taken from another network bring its unit with them.
    """
    laws = [law for node in nodes for law in node.laws.values()]
    others = [call.origin for node in nodes for call in node.calls]
    others += [schedule.origin for node in nodes for schedule in node.schedules.values()]
    brought = {origin.unit for origin in (*others, *(law.origin for law in laws)) if origin.unit}
    if unit is None and (brought or any(map(names_unit, laws)) or any(origin.written for origin in others)):
        unit = brought.pop() if len(brought) == 1 else "s"
    if unit:
        nodes = [_settled(node, unit) for node in nodes]
    names, classes = dict.fromkeys(node.name for node in nodes), tuple(classes)
    respelled = (_renamed(node, names, dict.fromkeys(classes)) for node in nodes)
    return Network(nodes=tuple(respelled), time_unit=unit, classes=classes)


def _renamed(node: Node, names: Mapping[str, None], classes: Mapping[str, None]) -> Node:
    owner = f"node {shown(node.name)}"
    by_class = {
        name: keys.model_copy(
            update={
                "routing": keys.routing and _respelled(keys.routing, names, owner),
                "becomes": keys.becomes and _respelled(keys.becomes, classes, owner, "Class"),
            }
        )
        for name, keys in _respelled(node.by_class, classes, owner, "Class").items()
    }
    changes: dict[str, Any] = {"routing": _respelled(node.routing, names, owner), "by_class": by_class}
    if node.calls:
        changes["calls"] = tuple(respelled_call(call, names) for call in node.calls)
    if node.spills:
        changes["when_full"] = _respelled(node.spills, names, owner)
    return node.model_copy(update=changes)


def _settled(node: Node, unit: Unit) -> Node:
    place = node_place({"name": node.name})
    if node.calls:
        node = node.model_copy(update={"calls": tuple(settled_call(call, unit) for call in node.calls)})
    node = node.with_laws({key: settled(law, place.at(key), unit) for key, law in node.laws.items()})
    return settled_schedules(node, unit)


def _respelled(
    table: Mapping[str, Any], names: Mapping[str, None], owner: str, kind: str = "Node"
) -> dict[str, Any]:
    respelled: dict[str, Any] = {}
    for given, value in table.items():
        name = match(given, names)
        if name is None:  # The checks name it. Looking for the rest could take long.
            return {given: value}
        if name in respelled:
            raise InputError(f"{kind} {shown(name)} is named twice by {owner}; keep one.")
        respelled[name] = value
    return respelled


def _event(table: dict[str, Any], network: Network) -> Event:
    names = dict.fromkeys(network.names)
    for key, known in (("nodes", names), ("classes", dict.fromkeys(network.classes))):
        if key in table:
            table[key] = tuple(dict.fromkeys(match(name, known) or name for name in table[key]))
    if table.get("start") == "steady":
        table |= {"start": None, "steady": True}
    elif "start" in table:
        table["start"] = _respelled(table["start"], names, "event.start")
    period = network.longest_period
    check_clock_times(table.get("window", []), period, Place("event.window"), network.time_unit or "s")
    return Event(**in_unit(table, network.time_unit or "s"))


def _node(table: dict[str, Any], folder: Path | None, unit: Unit | None) -> Node:
    place, dispatch = node_place(table), "dispatch" in table
    if table.get("servers") == "unlimited":
        table["servers"] = UNLIMITED
    elif isinstance(table.get("servers"), dict):
        shifts = schedule_of(table["servers"], place.at("servers"), Path(), unit)
        table |= {"servers": int(max(shifts.values)), "server_schedule": shifts}
    for key in table.keys() & TABLES:
        table[key] = _points(table[key], place.at(key))
    for name, own in table.get("by_class", {}).items():
        without = tuple(key for key in RATED if not own.get(f"{key}_rate", True))
        own = _with_laws(own, place.at("by_class").at(name), dispatch, folder, unit)
        table["by_class"][name] = ClassKeys(**own, without=without)  # type: ignore[arg-type]
    if "calls" in table:
        numbered = enumerate(table["calls"], 1)
        table["calls"] = [call_of(each, call_place(n, place), folder or Path(), unit) for n, each in numbered]
    return Node(**_with_laws(table, place, dispatch, folder, unit))


def _points(table: dict[str, float], place: Place) -> Points:
    if len(table) > MOST_POINTS:
        raise InputError(f"{place} has {len(table):,} points, over the limit of {MOST_POINTS:,}.")
    count = {"type": "integer", "minimum": 0, "maximum": MOST_LEVEL}
    points = {tidy(key, count, Place("each key", str(place))): value for key, value in table.items()}
    if len(points) < len(table):
        raise InputError(f"{place} gives one count twice; keep one.")
    return tuple(sorted(points.items()))


def _with_laws(
    table: dict[str, Any], owner: Place, dispatch: bool, folder: Path | None, unit: Unit | None
) -> dict[str, Any]:
    if isinstance(table.get("arrival_rate"), dict):
        rates = schedule_of(table.pop("arrival_rate"), owner.at("arrival_rate"), folder or Path(), unit)
        law = validated({"dist": "exponential", "rate": rates.mean}, owner.at("arrival_rate"))
        table |= {"arrival": law, "arrival_schedule": rates}
    mistakes = Mistakes()
    for key in (*RATED, "uptime", "downtime"):
        place = owner.at(key)
        if rate := table.pop(f"{key}_rate", None):
            table[key], place = {"dist": "exponential", "rate": rate}, owner.at(f"{key}_rate")
        if isinstance(table.get(key), dict):
            with mistakes.noted():
                table[key] = law_of(table[key], place, folder or Path(), unit)
    mistakes.refuse()
    if routing := table.get("routing"):
        table["routing"] = _shares(routing, owner.at("routing"), dispatch)
    return table


def _shares(routing: dict[str, float] | list[str], place: Place, dispatch: bool) -> dict[str, float]:
    """A dispatcher's list is held as even shares."""
    if isinstance(routing, dict):
        if dispatch:
            raise InputError(
                f'{place} gives probabilities, but dispatch chooses; list names, as in ["a", "b"].'
            )
        return routing
    if not dispatch:
        raise InputError(
            f"{place} must be a table such as {{ q2 = 1 }}, not a list; "
            'or add dispatch = "shortest" to choose among the listed nodes.'
        )
    if len(set(routing)) < len(routing):
        raise InputError(f"{place} lists a node twice; keep one.")
    return dict.fromkeys(routing, 1 / len(routing))
