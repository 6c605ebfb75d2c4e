"""The customers who are lost, give up or fail. An answer that leaves them out looks best when most do."""

import math
from collections.abc import Sequence
from dataclasses import replace

from distrare.estimation.answer import Answer, Unserved
from distrare.model.job import Job
from distrare.model.meters import OFFERED
from distrare.model.methods import METHODS
from distrare.model.node import UNLIMITED
from distrare.model.questions import Abandonment, Failure, Loss
from distrare.model.replicas import unfolded
from distrare.model.words import listed, shown
from distrare.results.curve import Curve, Reading
from distrare.results.summary import magnitude, percent
from distrare.theory.call_traffic import can_fail, disturbed

ROUGHEST = 0.1
"""The relative error up to which a share counts as known."""
_NOTICEABLE = 0.01
"""A share of the customers that calls for a warning, whatever the answer."""
_NEGLIGIBLE = 1 / 30
"""Of the answer: a share of failures for which a rough figure will do."""
_SURE = 2.0
"""Standard errors."""
_ROUNDING = 1e-9


def fate(job: Job) -> str:
    """What the unserved do."""
    return "are lost, give up or fail" if "calls" in job.network.features else "are lost or give up"


def _unsettled(job: Job) -> str:
    asks = f'kind = "{Abandonment.kind}" and kind = "{Loss.kind}" ask'
    asks = f'kind = "{Failure.kind}" asks' if "calls" in job.network.features else asks
    return (
        f"The share of the customers who {fate(job)} could not be settled, and the answer leaves them out; "
        f"{asks} for it."
    )


def ways_out(job: Job) -> list[str]:
    """The kinds of question that count those who may go unserved at the watched nodes."""
    job = unfolded(job)
    lanes = job.network.lanes
    if lanes.sites and (disturbed(lanes) & job.watched_lanes).any():
        return [Failure.kind] * can_fail(lanes, job.watched_lanes)
    quitting = lanes.where(
        lambda n: n.patience and (n.uptime or n.server_schedule or n.servers < (n.capacity or UNLIMITED))
    )
    ways = {Abandonment.kind: quitting, Loss.kind: lanes.losing}
    return [kind for kind, where in ways.items() if (where & job.watched_lanes & lanes.visited).any()]


def is_about_customers(job: Job) -> bool:
    return job.question.follows_customers or job.question.cost == OFFERED


def summed(answers: Sequence[Answer]) -> Unserved:
    """From the answers to the questions of `ways_out`. It has an error only if all of them are `ok`."""
    known = [(math.exp(min(a.log_estimate, 0.0)), a) for a in answers if a.log_estimate is not None]
    total = sum(share for share, _ in known)
    if len(known) < len(answers) or any(answer.status != "ok" for answer in answers):
        return Unserved(min(total, 1.0) or None)
    error = sum(share * (answer.rel_error or 0.0) for share, answer in known if share)
    return Unserved(min(total, 1.0), total and error / total)


def by_the_way(job: Job, answer: Answer) -> Unserved:
    """What the job's own run has found of the share."""
    if job.question.counts_failures:
        return replace(summed([answer]) if job.event.time is None else Unserved(), left_out=False)
    ways, kind = ways_out(job), job.question.kind
    if set(ways) <= {kind}:
        return replace(summed([answer] * len(ways)), left_out=False)
    if not (share := answer.diagnostics.get("lost_share")):
        return Unserved()
    error = answer.diagnostics.get("lost_rel_error")
    if METHODS[answer.method].certain and answer.log_estimate is not None:
        # The solver's cuts are small beside the share of late customers, and may not be beside this one.
        error = (answer.rel_error or 0.0) * (1 + math.exp(answer.log_estimate) / share)
    known = answer.status == "ok" and error is not None and error <= ROUGHEST
    return Unserved(share, error if known else None)


def is_left_out(answer: Answer) -> bool:
    return bool(answer.unserved and answer.unserved.left_out)


def figure(unserved: Unserved | None) -> str:
    if unserved is None or unserved.share is None:
        return "unknown"
    share, error = unserved.share, unserved.rel_error
    digits = 2 if error is None or error > 0.01 else 3
    number = "0" if not share else magnitude(math.log10(share), digits)
    if share >= 1e-3:
        number = f"{magnitude(math.log10(100 * share), digits + (share > 0.99))}%"
    return f"roughly {number}" if error is None else number


def words(job: Job, unserved: Unserved) -> str:
    """A clause."""
    place = f" at {listed(map(shown, unserved.nodes))}" if unserved.nodes else ""
    if unserved.share is None:
        return f"an unknown share of the customers{place} {fate(job)}"
    error = f" (relative error {percent(unserved.rel_error)})" * ((unserved.rel_error or 0) > 0.01)
    return f"{figure(unserved)} of the customers{place} {fate(job)}{error}"


def _ends(unserved: Unserved) -> tuple[float, float]:
    share, margin = unserved.share or 0.0, _SURE * (unserved.rel_error or 0.0) + _ROUNDING
    return share * (1 - margin), share * (1 + margin)


def _outweighs(job: Job, answer: Answer) -> bool:
    """Whether those whom the answer leaves out are more than the answer itself, or many in any case."""
    if not answer.unserved or not answer.unserved.left_out or answer.log_estimate is None:
        return False
    own = 1.0 if job.question.inverted else math.exp(min(answer.log_estimate, 0.0))
    counted = own if job.question.cost == OFFERED and not answer.unserved.nodes else 0.0
    return _ends(answer.unserved)[0] - counted > min(own, _NOTICEABLE)


def is_negligible(job: Job, share: float | None, answer: Answer) -> bool:
    """Whether a rough share is too small to matter. To settle a service's would cost more than its answer."""
    if not share or answer.log_estimate is None or "calls" not in job.network.features:
        return False
    own = 1.0 if job.question.inverted else math.exp(min(answer.log_estimate, 0.0))
    return share < _NEGLIGIBLE * min(own, _NOTICEABLE)


def is_unsettled(job: Job, answer: Answer) -> bool:
    if answer.status != "ok" or not (unserved := answer.unserved):
        return False
    return unserved.left_out and unserved.rel_error is None and not is_negligible(job, unserved.share, answer)


def _left_out(job: Job) -> str:
    if job.question.counts_losses:
        return "The answer counts only those lost at the watched nodes"
    if job.question.counts_abandonments:
        return "The answer counts only those who give up at the watched nodes"
    if job.question.counts_failures:
        return "The answer counts only those who fail at the watched nodes"
    if job.question.follows_customers:
        return "The answer counts only those who are served"
    return "Those who leave keep the queues short"


def warnings(job: Job, answer: Answer | Curve) -> list[str]:
    if isinstance(answer, Curve):
        if not (choice := answer.choice):
            return _sweep_warnings(job, answer)
        chosen = [each for each in answer.readings if each.value == choice.meets]
        return [warning for each in chosen for warning in _size_warnings(job, answer, each, choice.target)]
    if answer.unserved and _outweighs(job, answer):
        clause = words(job, answer.unserved)
        return [f"{clause[0].upper()}{clause[1:]}. {_flattery(job)}"]
    return [_unsettled(job)] * is_unsettled(job, answer)


def _flattery(job: Job) -> str:
    return f"{_left_out(job)}, so the system looks better than it is."


def _sweep_warnings(job: Job, curve: Curve) -> list[str]:
    def place(readings: list[Reading]) -> str:
        everywhere = len(readings) == len(curve.readings) > 1
        return "every point" if everywhere else curve.grid.labels([each.values for each in readings])

    found = []
    if many := [each for each in curve.readings if _outweighs(job, each.answer)]:
        shares = (each.answer.unserved for each in many if each.answer.unserved)
        worst = words(job, max(shares, key=lambda each: each.share or 0.0))
        found.append(f"At {place(many)}, {'up to ' * (len(many) > 1)}{worst}. {_flattery(job)}")
    if unknown := [each for each in curve.readings if is_unsettled(job, each.answer)]:
        found.append(f"At {place(unknown)}: {_unsettled(job)}")
    return found


def _size_warnings(job: Job, curve: Curve, chosen: Reading, target: float) -> list[str]:
    """On the value that meets the target. That of a mean time is no share, and says nothing of this one."""
    if not (unserved := chosen.answer.unserved) or not unserved.left_out:
        return []
    label = curve.grid.label(chosen.values)
    (low, high), limit = _ends(unserved), _NOTICEABLE if job.question.inverted else target
    if high <= limit * (1 + 2 * _ROUNDING):
        return [f"At {label}: {_unsettled(job)}"] * (
            unserved.rel_error is None and not is_negligible(job, unserved.share, chosen.answer)
        )
    verb = "is" if low > limit and unserved.rel_error is not None else "may be"
    above = "" if job.question.inverted else f", which {verb} above the target of {target:.12g}"
    sized = curve.grid.applied(job, chosen.values)
    event = sized.event.model_copy(update={"nodes": unserved.nodes or sized.event.nodes})
    kinds = listed(f'kind = "{kind}"' for kind in ways_out(sized.model_copy(update={"event": event})))
    return [
        f"At {label}, {words(job, unserved)}{above}. {_left_out(job)}, so do not rely on this value alone: "
        f"size against {kinds}{' there' * bool(unserved.nodes)} too."
    ]
