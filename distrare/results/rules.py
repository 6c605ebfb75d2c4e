"""A node's keys in words, for `validate` and the report."""

from collections.abc import Iterator

from distrare.model.distributions import Distribution
from distrare.model.features import CLAUSES
from distrare.model.node import UNLIMITED, ClassKeys, Node, Points
from distrare.model.schedule import Schedule
from distrare.model.units import Unit, rate_words, time_words
from distrare.model.words import listed
from distrare.results.calls import call_words

_MOST_POINTS = 4


def servers_of(node: Node) -> int | str:
    return "unlimited" if node.servers == UNLIMITED else node.servers


def law_name(node: Node, key: str) -> str | None:
    """The `dist` of its arrivals or its service."""
    if any(key in keys.own_laws for keys in node.by_class.values()):
        return "by class"
    if key == "arrival" and node.arrival_schedule:
        return "schedule"
    law: Distribution | None = node.own_laws.get(key)
    return str(law.model_dump(include={"dist"})["dist"]) if law else None


def _only_passes(node: Node) -> bool:
    return all(view.passes for view in (node, *map(node.for_class, node.by_class)))


def in_place_of_load(node: Node) -> str | None:
    """Words for a node where nobody queues, so that a load means nothing."""
    if _only_passes(node):
        return "balancer" if node.dispatch else "passes on"
    return "no queue" if node.servers == UNLIMITED else None


def _ends(points: Points) -> Points:
    """All of a short table, or its first and last points."""
    return points if len(points) <= _MOST_POINTS else (points[0], points[-1])


def _schedule_words(key: str, schedule: Schedule, unit: Unit | None) -> str:
    ends = min(schedule.values), max(schedule.values)
    low, high = (rate_words(value, unit) if key.endswith("rate") else f"{value:.0f}" for value in ends)
    steps = f"{len(schedule.at):,} step{'s' * (len(schedule.at) > 1)}"
    every = f" every {time_words(schedule.period, unit, 6)}" if schedule.period else ""
    folding = schedule.origin.folding
    return f"{key} from {low} to {high} in {steps}{every}" + (f", {folding.words}" if folding else "")


def rules_of(node: Node, unit: Unit | None) -> Iterator[str]:
    """Clauses on all that sets it apart from a plain queue."""
    if node.replicas > 1:
        yield f"{node.replicas} replicas"
    for key, schedule in node.schedules.items():
        yield _schedule_words(key, schedule, unit)
    for number, call in enumerate(node.calls):
        yield "then " * bool(number) + call_words(call, unit)
    if not node.holds_server:
        yield "frees its server during its calls"
    if _only_passes(node):
        yield "passes customers on at once"
    if node.discipline in CLAUSES:
        yield CLAUSES[node.discipline]
    if node.dispatch:
        yield CLAUSES[node.dispatch] + (f" of {node.choices}" if node.choices else "")
    if node.when_full == "block":
        yield "blocks when full"
    if node.pushes_out:
        yield "when full pushes out a lower class"
    if node.speed:
        yield f"speed {listed(f'{factor:.3g} with {busy} busy' for busy, factor in _ends(node.speed))}"
    if node.admit:
        yield f"admits {listed(f'{100 * chance:.9g}% at {count}' for count, chance in _ends(node.admit))}"
    if node.spills:
        yield f"when full sends to {listed(f'{name} ({share:.3g})' for name, share in node.spills.items())}"
    if node.uptime and node.downtime:
        up, down = (time_words(law.mean_time, unit, 3) for law in (node.uptime, node.downtime))
        yield f"stops for {down} after {up}, on average"
    parts: dict[str, Node | ClassKeys] = {"": node, **node.by_class}
    for name, keys in parts.items():
        whose = f" for {name}" if name else ""
        if keys.patience:
            yield f"mean patience {time_words(keys.patience.mean_time, unit, 3)}{whose}"
        if keys.becomes:
            yield f"{name} becomes {listed(f'{new} ({share:.3g})' for new, share in keys.becomes.items())}"
        if keys.batch:
            yield f"batches of up to {max(keys.batch.chances)}{whose}"
        if (keys.sources or 1) > 1:
            yield f"{keys.sources} sources{whose}"
        if keys.population:
            yield f"a population of {keys.population}{whose}"
