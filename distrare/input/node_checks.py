"""What must hold between the keys of one node."""

import math
from collections import Counter
from collections.abc import Iterable

from distrare.arrays import Bools
from distrare.errors import InputError
from distrare.input.mistakes import Mistakes
from distrare.input.text import suggestion
from distrare.model.call import Call
from distrare.model.distributions import MMPP, Deterministic, Distribution
from distrare.model.features import keys_in_use
from distrare.model.node import UNLIMITED, ClassKeys, Node
from distrare.model.words import listed, shown

_ROUNDING = 1e-9
_NEEDS = (
    ("uptime", "downtime"),
    ("downtime", "uptime"),
    ("choices", "dispatch"),
    ("dispatch", "routing"),
    ("speed", "service"),
    ("batch", "arrival"),
    ("sources", "arrival"),
)
_OF_RETRIES = ("hedge", "backoff", "throttle", "budget")
_OF_SERVERS = ("servers", "capacity", "patience", "uptime", "discipline", "population", "admit")


def named(names: tuple[str, ...], chosen: Bools) -> str:
    picked = [shown(name) for name, wanted in zip(names, chosen, strict=True) if wanted]
    return f"node{'s' * (len(picked) > 1)} {listed(picked)}"


def check_names(given: Iterable[str], names: tuple[str, ...], place: str, kind: str = "node") -> None:
    known, mistakes = set(names), Mistakes()
    for name in given:
        if name not in known:
            fix = suggestion(name, names) if names else 'list the classes first, as in classes = ["a", "b"].'
            mistakes.add(f"{place} names the unknown {kind} {shown(name)}; {fix}")
    mistakes.refuse()


def check_node(node: Node) -> Node:
    place = f"node {shown(node.name)}"
    _check_laws(node, place)
    parts: dict[str, Node | ClassKeys] = {f"class {shown(n)} at {place}": k for n, k in node.by_class.items()}
    for owner, part in ({place: node} | parts).items():
        _check_shares(part, owner)
    for number, call in enumerate(node.calls, 1):
        check_call(call, f"call {number} of {place}")
    if (total := math.fsum(node.spills.values())) > 1 + _ROUNDING:
        raise InputError(f"The when_full of {place} sums to {total:.10g}; lower it to at most 1.")
    _check_together(node, place)
    _check_load_rules(node, place)
    if node.capacity is not None and node.capacity < node.servers < UNLIMITED:
        raise InputError(
            f"The capacity of {place} is {node.capacity}, under its {node.servers} servers; "
            f"capacity counts those in service, so make it at least {node.servers}."
        )
    return node


def check_call(call: Call, place: str) -> Call:
    used, subject = keys_in_use(call), place[0].upper() + place[1:]
    for name, count in Counter(call.to).items():
        if count > 1:
            raise InputError(
                f"{subject} lists node {shown(name)} twice; keep one, and use fan_out for more legs."
            )
    if call.backoff:
        _check_length(call.backoff, f"The backoff of {place}")
    for key in (key for key in _OF_RETRIES if key in used and call.attempts == 1):
        raise InputError(
            f"{subject} has a {key} but only one attempt; set attempts to 2 or more, or remove the {key}."
        )
    for key in (key for key in ("backoff_multiplier", "max_backoff") if key in used and not call.backoff):
        raise InputError(f"{subject} has {key} but no backoff; add that, or remove {key}.")
    if call.dispatch and call.fan_out:
        raise InputError(
            f"{subject} has both dispatch and fan_out, which each choose the replicas; keep one."
        )
    if call.choices and call.dispatch != "shortest":
        raise InputError(
            f'{subject} has choices, which are for dispatch = "shortest"; add that, or remove them.'
        )
    return call


def _check_laws(node: Node, place: str) -> None:
    for key, law in node.laws.items():
        if key.rpartition(".")[2] not in ("arrival", "backoff"):
            _check_length(law, f"The {key} of {place}")


def _check_length(law: Distribution, subject: str) -> None:
    if isinstance(law, MMPP):
        raise InputError(f"{subject} cannot be mmpp or bursts, which are for arrivals.")
    if isinstance(law, Deterministic) and law.offset is not None:
        raise InputError(f"{subject} has an offset, which is for arrivals; remove it.")


def _check_shares(part: Node | ClassKeys, place: str) -> None:
    if (total := math.fsum((part.routing or {}).values())) > 1 + _ROUNDING:
        raise InputError(f"The routing of {place} sums to {total:.10g}; lower it to at most 1.")
    if (total := math.fsum((part.becomes or {}).values())) > 1 + _ROUNDING:
        raise InputError(f"The becomes of {place} sums to {total:.10g}; lower it to at most 1.")
    if batch := part.batch:
        if len(batch.sizes) != len(batch.probs):
            raise InputError(
                f"The batch of {place} has {len(batch.sizes)} sizes and {len(batch.probs)} probs; "
                "give one for each."
            )
        if abs((total := math.fsum(batch.probs)) - 1) > 1e-6:
            raise InputError(f"The batch.probs of {place} sum to {total:.10g}; make them sum to 1.")


def _check_together(node: Node, place: str) -> None:
    views = [node, *map(node.for_class, node.by_class)]
    used = {key for view in views for key in keys_in_use(view) if getattr(view, key)}
    if not used & {"service", "calls"}:
        if "routing" not in used:
            raise InputError(f"{place} has no service or service_rate; add one.")
        for key in (key for key in _OF_SERVERS if key in used):
            raise InputError(
                f"{place} has {key} but no service, so it would pass customers on at once; "
                f"add a service or service_rate, or remove {key}."
            )
    for key, needed in _NEEDS:
        if key in used and needed not in used:
            raise InputError(f"{place} has {key} but no {needed}; add that, or remove {key}.")
    if "when_full" in used and not node.refuses:
        raise InputError(f"{place} has when_full but no capacity; add that, or remove when_full.")
    if not (node.holds_server or node.calls):
        raise InputError(f"{place} has holds_server but no calls; add them, or remove holds_server.")
    if node.choices and not node.seeks_shortest:
        raise InputError(f'{place} has choices, which are for dispatch = "shortest"; remove them.')
    seated = 'servers = "unlimited"' if node.servers == UNLIMITED else 'discipline = "sharing"'
    if node.servers == UNLIMITED and "discipline" in used:
        raise InputError(f"{place} has both {seated} and discipline, but nobody waits there; keep one.")
    if (node.servers == UNLIMITED or node.discipline == "sharing") and "patience" in used and not node.uptime:
        raise InputError(f"{place} has both {seated} and patience, but nobody waits there; keep one.")
    for view in views:
        law = view.arrival
        if view.sources > 1 and isinstance(law, Deterministic) and law.offset is not None:
            raise InputError(
                f"{place} has both sources and an offset, but each source has its own phase; keep one."
            )


def _check_load_rules(node: Node, place: str) -> None:
    if not node.room:
        raise InputError(f"The admit of {place} starts at 0, so nobody would ever get in; raise it.")
    if node.admit and node.when_full == "block":
        raise InputError(
            f'{place} has both admit and when_full = "block", but only room can end a block; keep one.'
        )
    if node.pushes_out and node.discipline == "lifo":
        raise InputError(
            f'{place} has both when_full = "push-out" and discipline = "lifo", which would serve '
            "and push out "
            "the same customer first; keep one."
        )
    if node.dispatch and any(keys.becomes for keys in node.by_class.values()):
        raise InputError(
            f"{place} has both dispatch and becomes; route to a further node without a service, "
            "and give that "
            "one the dispatch."
        )
