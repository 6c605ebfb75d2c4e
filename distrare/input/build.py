"""Networks and jobs from Python. The arguments are the keys of a job file, and are checked alike."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import timedelta
from typing import Any, Protocol

from distrare.errors import InputError
from distrare.input import foreign
from distrare.input.checks import check_job, check_network, check_parts
from distrare.input.parsing import linked, parse_call, parse_classes, parse_node, parse_question, parse_unit
from distrare.model.call import Call
from distrare.model.distributions import Distribution
from distrare.model.job import Job
from distrare.model.limits import MOST_NODES
from distrare.model.network import Network, Node


class _HasMean(Protocol):
    def mean(self) -> Any: ...


Law = Mapping[str, Any] | Distribution | _HasMean
"""A table such as {"dist": "erlang", "phases": 2, "mean": 1.5}, a frozen SciPy law, or a Series of times."""
Time = float | str | timedelta
"""A number in the network's unit, or such as "250 ms"."""
Rate = float | str
"""A number in the network's unit, or such as "90/h"."""
Timetable = Mapping[str, Any]
"""A schedule, such as {"at": ["00:00", "08:30"], "values": [2, 5], "period": "1 d"}."""
Window = Sequence[Time] | None
"""From when and until when, in each period of the schedules. None is all of it."""
Names = Iterable[str] | None
"""The nodes or the classes that a question is about. None is all."""


def node(
    name: str,
    *,
    arrival_rate: Rate | Timetable | None = None,
    service_rate: Rate | None = None,
    arrival: Law | None = None,
    service: Law | None = None,
    servers: int | str | Timetable = 1,
    capacity: int | None = None,
    routing: Mapping[str, float] | Sequence[str] | None = None,
    when_full: str | Mapping[str, float] = "lose",
    patience_rate: Rate | None = None,
    patience: Law | None = None,
    batch: Mapping[str, Any] | None = None,
    sources: int = 1,
    uptime: Law | None = None,
    downtime: Law | None = None,
    dispatch: str | None = None,
    choices: int | None = None,
    discipline: str = "fifo",
    by_class: Mapping[str, Mapping[str, Any]] | None = None,
    population: int = 0,
    replicas: int = 1,
    calls: str | Call | Iterable[str | Call | Mapping[str, Any]] | None = None,
    holds_server: bool = True,
    speed: Mapping[int, float] | None = None,
    admit: Mapping[int, float] | None = None,
) -> Node:
    """A queue. Give `service_rate` for exponential service, or `service` for any law; likewise the others.

    `capacity` counts those in service. `routing` gives probabilities by node name, and the
    remainder leaves the network. `calls` are names of nodes, or come from `call`. Each argument is the job
    file's key of that name.
    """
    return parse_node(dict(locals()))


def call(
    to: str | Iterable[str],
    *,
    fan_out: int | str | None = None,
    wait_for: int | None = None,
    dispatch: str | None = None,
    choices: int | None = None,
    prob: float = 1.0,
    timeout: Time | None = None,
    attempts: int = 1,
    backoff: Time | Law | None = None,
    backoff_multiplier: float = 1.0,
    max_backoff: Time | None = None,
    hedge: Time | None = None,
    cancel: bool = False,
    throttle: Mapping[str, float] | None = None,
    budget: Mapping[str, float] | None = None,
) -> Call:
    """One of a node's `calls`: a request to the node `to`, or to several side by side, that it waits for.

    `attempts` counts the first one too. Each argument is the job file's key of that name.
    """
    return parse_call(dict(locals()))


def network(
    *nodes: Node | Iterable[Node], time_unit: str | None = None, classes: Iterable[str] | None = None
) -> Network:
    """A network of the nodes, given one by one or as a list.

    `time_unit` is that of every bare time and rate, in the nodes, the question and the result.
    Without it, a network in which anything has a unit is in seconds. `classes` names the classes of
    customers, the highest priority first.
    """
    members = [each for given in nodes for each in _spread(given)]
    if not all(isinstance(each, Node) for each in members):
        raise InputError("A network is made of nodes; make each with distrare.node().")
    if not 1 <= len(members) <= MOST_NODES:
        raise InputError(f"A network has from 1 to {MOST_NODES:,} nodes, not {len(members):,}.")
    return check_network(linked(members, parse_unit(time_unit), parse_classes(classes)))


def _spread(given: Any, key: str = "nodes") -> list[Any]:
    given = foreign.one_column(given, key)
    single = isinstance(given, Node | Distribution | Mapping | str) or not isinstance(given, Iterable)
    return [given] if single else list(given)


def tandem(
    arrival: Rate | Law,
    services: Iterable[Rate | Law],
    *,
    servers: int | Iterable[int] = 1,
    capacity: int | Iterable[int | None] | None = None,
    time_unit: str | None = None,
) -> Network:
    """Nodes q1, q2, ... in series. A rate stands for an exponential law of that rate.

    `servers` and `capacity` are one value for all nodes, or a list with one for each.
    """
    laws, unit = _spread(services, "services"), parse_unit(time_unit)
    columns = {"servers": _spread(servers, "servers"), "capacity": _spread(capacity, "capacity")}
    for key, values in columns.items():
        if len(values) not in (1, len(laws)):
            raise InputError(f"{key} has {len(values)} values for {len(laws)} nodes; give one, or one each.")
    tables = (
        {
            "name": f"q{index + 1}",
            **_rate_or_law("arrival", None if index else arrival),
            **_rate_or_law("service", law),
            **{key: values[index % len(values)] for key, values in columns.items()},
            "routing": {f"q{index + 2}": 1.0} if index + 1 < len(laws) else None,
        }
        for index, law in enumerate(laws)
    )
    return network([parse_node(table, unit) for table in tables], time_unit=unit)


def _rate_or_law(key: str, given: Rate | Law | None) -> dict[str, Any]:
    is_law = isinstance(given, Mapping | Distribution) or foreign.is_law(given)
    return {key if is_law else f"{key}_rate": given}


def overflow(
    network: Network,
    level: int,
    *,
    nodes: Names = None,
    classes: Names = None,
    until: str = "empty",
    start: Mapping[str, int] | None = None,
) -> Job:
    """The probability that the count at `nodes` (default: all) reaches `level` before the cycle ends.

    The cycle starts just after the first arrival to the empty network, or in `start`. It ends when the
    network is empty or, with `until="nodes-empty"`, when the count is 0.
    """
    return _job(network, kind="overflow", level=level, nodes=nodes, classes=classes, until=until, start=start)


def tail(
    network: Network, level: int, *, nodes: Names = None, classes: Names = None, window: Window = None
) -> Job:
    """The long-run fraction of time with `level` or more customers at `nodes` (default: all)."""
    return _job(network, kind="tail", level=level, nodes=nodes, classes=classes, window=window)


def loss(network: Network, *, nodes: Names = None, classes: Names = None, window: Window = None) -> Job:
    """Long-run losses at `nodes` (default: all), for each customer offered to them from elsewhere."""
    return _job(network, kind="loss", nodes=nodes, classes=classes, window=window)


def abandonment(
    network: Network, *, nodes: Names = None, classes: Names = None, window: Window = None
) -> Job:
    """Long-run customers who give up at `nodes` (default: all), for each one offered from elsewhere."""
    return _job(network, kind="abandonment", nodes=nodes, classes=classes, window=window)


def mean_time(network: Network, level: int, *, nodes: Names = None, classes: Names = None) -> Job:
    """The expected time from the empty network until the count at `nodes` (default: all) is `level`."""
    return _job(network, kind="mean-time", level=level, nodes=nodes, classes=classes)


def delay(
    network: Network,
    time: Time,
    *,
    nodes: Names = None,
    classes: Names = None,
    part: str = "total",
    window: Window = None,
) -> Job:
    """The long-run fraction of customers who take over `time` from joining `nodes` (default: all) to leaving.

    With `part="wait"`, only the time before service counts, summed over visits. Lost customers are left out.
    An unstable network is refused only when it is run, so that `size` can start from one.
    """
    return _job(
        network, check_parts, kind="delay", time=time, nodes=nodes, classes=classes, part=part, window=window
    )


def failure(
    network: Network,
    time: Time | None = None,
    *,
    nodes: Names = None,
    classes: Names = None,
    part: str = "total",
    window: Window = None,
) -> Job:
    """The long-run fraction of the customers offered to `nodes` (default: all) who are not served.

    They are lost, give up, or have a call fail. With a `time`, those who are late count too, as for `delay`.
    An unstable network is refused only when it is run, so that `size` can start from one.
    """
    return _job(
        network,
        check_parts,
        kind="failure",
        time=time,
        nodes=nodes,
        classes=classes,
        part=part,
        window=window,
    )


def within(
    network: Network,
    level: int,
    time: Time,
    *,
    nodes: Names = None,
    classes: Names = None,
    start: Mapping[str, int] | str | None = None,
) -> Job:
    """The probability that the count at `nodes` (default: all) reaches `level` by `time`.

    The network starts empty, or in `start`, and need not be stable. With `start="steady"` it starts from its
    long run under the first values of its schedules.
    """
    return _job(network, kind="within", level=level, time=time, nodes=nodes, classes=classes, start=start)


def _job(network: Network, check: Callable[[Job], Job] = check_job, **event: Any) -> Job:
    if not isinstance(network, Network):
        raise InputError("The first argument must be a network; make one with network() or tandem().")
    return check(parse_question(event, network))
