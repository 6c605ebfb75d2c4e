"""What to change: which trials to run for that, and what they show."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from distrare.dynamics.time_scales import time_scales
from distrare.estimation.answer import Answer
from distrare.methods.explaining import tuning
from distrare.methods.explaining.knobs import Knob, counts_of, knobs_of, node_named, nodes_that_matter
from distrare.model.job import Job
from distrare.model.methods import METHODS
from distrare.model.replicas import unfolded
from distrare.studies.explaining.trials import Trial, can_be_run

Scored = dict[Knob, tuple[float, float]]
_HALVINGS = 12


class Elasticity(NamedTuple):
    knob: Knob
    value: float
    error: float
    source: str


def _scale(job: Job, answer: Answer, scored: Scored) -> float:
    """About the largest elasticity, which grows with the rarity of the event."""
    log_rarity = -job.question.sign * (answer.log_estimate or 0.0)
    if job.question.inverted:
        log_rarity += math.log(time_scales(unfolded(job)).event_rate)
    return max([1.0, log_rarity, *(abs(value) for value, _ in scored.values())])


def pairs(job: Job, answer: Answer, scored: Scored, solved: bool) -> Iterator[Trial]:
    """For every knob if a solver is quick, and otherwise for those without a score that is sharp enough."""
    change, error = (
        (tuning.SOLVER_CHANGE, tuning.SOLVER_ERROR) if solved else (tuning.TRIAL_CHANGE, tuning.TRIAL_ERROR)
    )
    longest = min(change / _scale(job, answer, scored), tuning.LONGEST_STEP * change)
    matter = nodes_that_matter(job)
    largest = max([1.0, *(abs(value) - 2 * own for value, own in scored.values())])
    sharp = {knob for knob, (_, own) in scored.items() if own <= tuning.PAIR_ERROR * largest}
    for knob in (each for each in knobs_of(job) if each.node in matter and (solved or each not in sharp)):

        def pair(step: float, knob: Knob = knob) -> list[Trial]:
            return [Trial("pair", *knob, sign * step, error) for sign in (1, -1)]

        # The answer bends sharply near an overload, so a step goes at most a quarter of the way to one.
        steps = (longest / 2**halvings for halvings in range(_HALVINGS))
        if step := next((step for step in steps if can_be_run(job, pair(4 * step))), None):
            yield from pair(step)


def _pairs_in(trials: Sequence[Trial]) -> Iterator[tuple[int, Trial, Trial]]:
    places = [index for index, trial in enumerate(trials) if trial.purpose == "pair"][::2]
    yield from ((index, trials[index], trials[index + 1]) for index in places)


def _of_pair(up: Trial, down: Trial, answer: Answer, scale: float) -> Elasticity | None:
    """A central difference. Its error allows for the bend of the answer between the two."""
    if not (up.answer and down.answer):
        return None
    high, middle, low = (each.log_estimate or 0.0 for each in (up.answer, answer, down.answer))
    if not math.isfinite(high + low):
        return None
    step, errors = up.amount, [each.rel_error or 0.0 for each in (up.answer, down.answer)]
    value, noise = (high - low) / (2 * step), math.hypot(*errors)
    bend = max(abs(high - 2 * middle + low) - 2 * math.hypot(noise, 2 * (answer.rel_error or 0.0)), 0.0)
    truncation = (step**2 * abs(value) + scale * bend) / 3
    solved = METHODS[up.answer.method].certain and METHODS[down.answer.method].certain
    return Elasticity(
        up.knob, value, math.hypot(noise / (2 * step), truncation), "solver" if solved else "paired runs"
    )


def elasticities(job: Job, answer: Answer, scored: Scored, trials: Sequence[Trial]) -> list[Elasticity]:
    """The largest first. Where there are two estimates, the sharper is taken."""
    found = {knob: Elasticity(knob, *each, "paths") for knob, each in scored.items()}
    scale, matter = _scale(job, answer, scored), nodes_that_matter(job)
    for _, up, down in _pairs_in(trials):
        each = _of_pair(up, down, answer, scale)
        if each and (up.knob not in found or each.error < found[up.knob].error):
            found[up.knob] = each
    found |= {
        knob: Elasticity(knob, 0.0, 0.0, "no influence") for knob in knobs_of(job) if knob.node not in matter
    }
    return sorted(found.values(), key=lambda each: -abs(each.value))


def sharpened(found: list[Elasticity], trials: Sequence[Trial]) -> tuple[Trial, ...] | None:
    """With a smaller error asked of the first pair that is too rough, if any is."""
    errors = {each.knob: each.error for each in found}
    allowed = tuning.PAIR_ERROR * max([0.5, *(abs(each.value) for each in found)])
    for index, up, down in _pairs_in(trials):
        if (
            up.state
            and down.state
            and errors.get(up.knob, 0.0) > allowed
            and up.rel_error > tuning.LEAST_TRIAL_ERROR
        ):
            error = max(up.rel_error * min(0.9 * allowed / errors[up.knob], 0.8), tuning.LEAST_TRIAL_ERROR)
            return (*trials[:index], up.sharpened(error), down.sharpened(error), *trials[index + 2 :])
    return None


def changes(job: Job, found: list[Elasticity], solved: bool) -> Iterator[Trial]:
    """An elasticity holds for small steps. After a larger one another node may matter, so it is tried."""
    error = tuning.SOLVED_CHANGE_ERROR if solved else tuning.ROUGH_ERROR
    clear = [each for each in found if abs(each.value) > 3 * each.error]
    for each in clear[: tuning.MOST_CHANGES]:
        up = each.value * job.question.sign < 0
        # A service that is 10% faster takes 1 / 1.1 of the time.
        faster = each.knob.kind == "service" and not up
        factor = 1 + tuning.CHANGE if up else 1 / (1 + tuning.CHANGE) if faster else 1 - tuning.CHANGE
        yield Trial("change", *each.knob, math.log(factor), error)
    matter = nodes_that_matter(job)
    served = [each.knob.node for each in found if each.knob.kind == "service"]
    watched = [name for name, is_watched in zip(job.network.names, job.watched, strict=True) if is_watched]
    ranked = [
        name
        for name in dict.fromkeys([*served, *watched])
        if name in matter and counts_of(node_named(job, name))
    ]
    chosen = ranked[: tuning.MOST_NODES_GROWN]
    chosen += [name for name in watched if name not in chosen and node_named(job, name).capacity][:1]
    for knob in (knob for name in chosen for knob in counts_of(node_named(job, name))):
        if can_be_run(job, [trial := Trial("count", *knob, 0.0, error)]):
            yield trial


def gains(job: Job, answer: Answer, trials: Sequence[Trial]) -> list[dict[str, Any]]:
    """In JSON's types, the best first. A gain is the factor by which the event becomes rarer."""
    found = []
    for trial in trials:
        if trial.purpose in ("change", "count") and (after := trial.answer):
            log_gain = job.question.sign * ((answer.log_estimate or 0.0) - (after.log_estimate or 0.0))
            found.append(
                {
                    "parameter": trial.knob.name,
                    "change": _change_words(job, trial),
                    "factor": math.exp(trial.amount) if trial.purpose == "change" else None,
                    "log10_gain": log_gain / math.log(10) if math.isfinite(log_gain) else None,
                    "never": log_gain == math.inf,
                    "rel_error": math.hypot(answer.rel_error or 0.0, after.rel_error or 0.0),
                }
            )
    found = [each for each in found if each["log10_gain"] is not None or each["never"]]
    return sorted(found, key=lambda each: -math.inf if each["never"] else -each["log10_gain"])


def _change_words(job: Job, trial: Trial) -> str:
    knob, up, node = trial.knob, trial.amount > 0, node_named(job, trial.node)
    if trial.purpose == "count":
        each = " in each replica" * (node.replicas > 1)
        return {
            "servers": f"one more server at {knob.node}{each}{' at all times' * bool(node.server_schedule)}",
            "replicas": f"one more replica of {knob.node}",
            "capacity": f"one more place at {knob.node}{each}",
        }[knob.key]
    percent, owner = f"{100 * tuning.CHANGE:.0f}%", knob.key.rpartition(".")[0]
    if knob.key.startswith("calls.") and knob.kind not in node.own_laws and owner not in node.by_class:
        called = " and ".join(node.calls[int(owner.split(".")[1]) - 1].to)
        return f"a {percent} {'longer' if up else 'shorter'} {knob.kind} from {knob.node} to {called}"
    whose = f" for class {owner}" * bool(owner)
    if knob.is_rate:
        return f"{percent} {'more' if up else 'less'} traffic at {knob.node}{whose}"
    if knob.kind == "service":
        return f"{percent} {'slower' if up else 'faster'} {knob.node}{whose}"
    return f"{percent} {'longer' if up else 'shorter'} {knob.kind} at {knob.node}{whose}"
