"""What must hold between the parts of a job. The parts check their own fields."""

from collections import Counter

import numpy as np

from distrare.arrays import Bools, Floats, Ints
from distrare.errors import InputError
from distrare.input import call_checks, lane_checks, schedule_checks
from distrare.input.mistakes import Mistakes
from distrare.input.node_checks import check_names, check_node, named
from distrare.input.time_warnings import time_warnings, unit_hint
from distrare.model.job import Job
from distrare.model.lanes import reached
from distrare.model.limits import LEAST_LOAD
from distrare.model.network import UNLIMITED, Network
from distrare.model.replicas import unfolded
from distrare.model.units import rate_words
from distrare.model.words import shown
from distrare.theory.bounds import most_customers
from distrare.theory.call_traffic import can_fail
from distrare.theory.timetables import sources_in_step
from distrare.theory.traffic import RIGHT_FOR, SATURATED, least_loads, most_loads


def check_job(job: Job) -> Job:
    """Returns the job, or raises InputError with the place and the fix."""
    check_parts(job)
    if job.event.steady:
        try:
            _check_lasting(schedule_checks.first_values(unfolded(job)))
        except InputError as error:
            raise InputError(
                f'event.start = "steady" needs a long run under the first values. {error}'
            ) from None
    elif not job.question.ends_on_time:
        _check_lasting(unfolded(job))
    return job


def _check_lasting(job: Job) -> None:
    if job.network.is_plain:
        _check_stable(job.network)
    else:
        lane_checks.check_lasting(job)


def check_parts(job: Job) -> Job:
    """All checks but that of stability, for a job that a study is about to change."""
    mistakes = Mistakes()
    with mistakes.noted():
        check_network(job.network)
    with mistakes.noted():
        _check_event_keys(job)
    mistakes.refuse()
    schedule_checks.check_schedules(job)
    whole = unfolded(job)
    schedule_checks.check_calendar(whole)
    _check_event(whole)
    _check_start(whole)
    if not whole.network.is_plain:
        lane_checks.check_event(whole)
    return job


def check_draft(job: Job) -> Job:
    """For a study, which may give the job the level or the time that it lacks."""
    lacking: dict[str, int] = {
        key: 1 for key in ("level", "time") if key in job.question.keys and getattr(job.event, key) is None
    }
    check_parts(job.model_copy(update={"event": job.event.model_copy(update=lacking)}))
    return job


def check_network(network: Network) -> Network:
    names = network.names
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{count} nodes are named {shown(name)}; give each a name of its own.")
    mistakes, known = Mistakes(), set(names)
    for node in network.nodes:
        with mistakes.noted():
            check_node(node)
        calls = {f"Call {number}": call.to for number, call in enumerate(node.calls, 1)}
        for place, given in ({"The routing": tuple(node.routing)} | calls).items():
            if not known.issuperset(given):
                with mistakes.noted():
                    check_names(given, names, f"{place} of node {shown(node.name)}")
    mistakes.refuse()
    lane_checks.check_references(network)
    call_checks.check_written(network)
    whole = network.unfolded
    if whole.is_plain:
        _check_plain(whole)
    else:
        lane_checks.check_network(whole)
    return network


def _check_plain(network: Network) -> None:
    names = network.names
    if not any(node.arrival for node in network.nodes):
        raise InputError("No node has arrivals from outside; give one an arrival_rate.")
    trapped = ~reached(network.routing.T > 0, network.exit_probabilities > 0)
    if trapped.any():
        raise InputError(
            f"Nobody can leave the network from {named(names, trapped)}; "
            "make the routing there sum to less than 1, since the remainder leaves."
        )
    try:
        least_loads(network)
    except np.linalg.LinAlgError:
        raise InputError("Almost nobody can leave the network; let more of the routing lead out.") from None
    starved = _visited(network) & (network.loads < LEAST_LOAD)
    if starved.any():
        raise InputError(
            f"The load at {named(names, starved)} is under the limit of {LEAST_LOAD:g}; "
            "check the rates, or remove the routing that leads there."
        )


def _check_stable(network: Network) -> None:
    loads, mistakes = least_loads(network), Mistakes()
    for index in np.flatnonzero(_overloaded(network, loads)).tolist():
        node, unit = network.nodes[index], network.time_unit
        speed = node.servers / node.service.mean_time
        offered = rate_words(loads[index] * speed, unit) + " customers per unit of time" * (unit is None)
        hint = unit_hint(network, index, loads[index])
        mistakes.add(
            f"Node {shown(node.name)} is unstable: it is offered {offered} and serves at most "
            f"{rate_words(speed, unit)}; serve faster, add servers or give it a capacity."
            + (f" {hint}" if hint else "")
        )
    mistakes.refuse()


def _check_event_keys(job: Job) -> None:
    event, network = job.event, job.network
    check_names(event.nodes or (), network.names, "event.nodes")
    check_names(event.classes or (), network.classes, "event.classes", "class")
    job.question.check()
    check_names(event.start or (), network.names, "event.start")


def _check_event(job: Job) -> None:
    network = job.network
    watched = named(network.names, job.watched)
    if (
        job.question.counts_abandonments
        and not (network.lanes.where(lambda n: n.patience) & job.watched_lanes).any()
    ):
        raise InputError(f"Nobody can give up at {watched}; set a patience there, or watch other nodes.")
    if job.question.follows_customers and not (_visited(network) & job.watched).any():
        fate = "can fail there" if job.question.counts_failures else "has a delay"
        raise InputError(f"Nobody comes to {watched} of event.nodes, so nobody {fate}; add routing.")
    if (
        job.question.counts_failures
        and job.event.time is None
        and not can_fail(network.lanes, job.watched_lanes)
    ):
        raise InputError(
            f"Nobody can fail at {watched}; set a capacity, a patience or a call's timeout, "
            "or give the event a time after which a customer counts as failed."
        )
    if not job.question.counts_losses:
        return
    if not any(node.refuses for node, chosen in zip(network.nodes, job.watched, strict=True) if chosen):
        raise InputError(f"Nobody can be lost at {watched}; set a capacity there, or watch other nodes.")
    if not (_visited(network) & job.watched).any():
        raise InputError(f"Nobody comes to {watched}, so there is no loss fraction; add routing or arrivals.")


def _check_start(job: Job) -> None:
    event, network = job.event, job.network
    queues = job.start_queues
    if queues is None:
        if event.until == "nodes-empty":
            raise InputError('event.until = "nodes-empty" needs a start; add one such as start = { q2 = 1 }.')
        return
    for node, customers in zip(network.nodes, queues, strict=True):
        if customers > (node.capacity or UNLIMITED):
            raise InputError(
                f"event.start puts {customers} customers at node {shown(node.name)}, "
                f"whose capacity is {node.capacity}; lower it."
            )
    if event.until == "nodes-empty" and not queues[job.watched].any():
        watched = named(network.names, job.watched)
        raise InputError(f"event.start leaves {watched} empty, which ends the cycle; put a customer there.")
    if job.question.ends_when_empty and not queues.any():
        raise InputError("event.start leaves the network empty, which ends the cycle; put a customer in it.")


def doubts(job: Job) -> list[str]:
    """Sentences on what is allowed but may well be a mistake."""
    written, job = job.network, unfolded(job)
    network, found = job.network, []
    idle = ~_visited(network, job.start_queues)
    if idle.any():
        found.append(f"Nobody ever comes to {named(network.names, idle)}; is some routing missing?")
    unsure = _overloaded(network, most_loads(network))
    if not network.is_plain:
        found += lane_checks.doubts(job)
    elif unsure.any() and not job.question.ends_on_time:
        found.append(
            f"Only losses upstream can keep {named(network.names, unsure)} stable, and they may not; "
            "give a capacity there to be sure."
        )
    if (in_step := sources_in_step(job)).any():
        found.append(
            f"The arrivals at {named(network.names, in_step)} keep to fixed times and start in step, "
            "and the answer holds for these phases alone: other phases may give a very different one. "
            "To set them, give each deterministic arrival law an offset."
        )
    found += [*lane_checks.inherited_keys(written), *schedule_checks.schedule_warnings(written)]
    return [*found, *lane_checks.idle_rules(written), *call_checks.idle_keys(written), *time_warnings(job)]


def _overloaded(network: Network, loads: Floats) -> Bools:
    """The nodes whose queues may grow without end. Fixed times can carry a load of exactly 1."""
    overloaded = (network.capacities == UNLIMITED) & ~(loads < SATURATED) & (network.features <= RIGHT_FOR)
    if (overloaded & (loads * SATURATED <= 1)).any():
        overloaded &= np.isinf(most_customers(network)[0])
    return np.asarray(overloaded)


def _visited(network: Network, start: Ints | None = None) -> Bools:
    if not network.is_plain:
        lanes = network.lanes
        seeded = lanes.visited if start is None else lanes.visited | (start > 0)[lanes.node_of]
        return lanes.by_node(reached(lanes.links, seeded)) > 0
    sources = network.arrival_rates > 0
    return reached(network.routing > 0, sources if start is None else sources | (start > 0))
