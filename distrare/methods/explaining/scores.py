"""Elasticities from scores: the likelihood ratio method of Glynn (1990), on the paths of populations.

The *score* of a path is the derivative of its log likelihood by the logarithm of a parameter. For a mean
time:

| What happens | What it adds |
|---|---|
| A jump of the rate r does not come for the time t | r t |
| That jump comes | -1 |
| A timed clock with the hazard rate r(a) outlasts the age a | a r(a) |
| One with the density f expires at the age a | -1 - a f'(a) / f(a) |

A law has a score only if a change of scale leaves the same times possible. So fixed, uniform, Pareto and
measured times have none, and nor has a timeout.
"""

import functools
import math

import numpy as np

from distrare.arrays import Floats, Ints
from distrare.dynamics.bins import bins_of
from distrare.dynamics.engine.arrays import FIRES, ROLES, Net
from distrare.dynamics.engine.journal import EXPIRES, OUTLASTS
from distrare.dynamics.engine.journal_layout import JournalPlan
from distrare.dynamics.engine.layout import LAW_KEYS, stream_laws
from distrare.dynamics.first_arrivals import starts_of
from distrare.dynamics.schedules import forgetting_times
from distrare.dynamics.time_scales import time_scales
from distrare.methods.explaining.knobs import Knob, knob_at, knobs_of, node_named
from distrare.methods.pilot import PilotRuns
from distrare.model.calendar import calendar_of, is_scheduled
from distrare.model.distributions import MMPP, Distribution, Gamma, Lognormal, Weibull
from distrare.model.job import Job
from distrare.model.meters import CYCLES
from distrare.records import record

_LEAST_VARIATION = 0.02
"""The variance of a score is about one over this, and beyond it paired runs are quicker."""
_STEP = 0.01
"""In the logarithm of the cumulative hazard, for the derivatives of a law."""
_MOST_DRIFT = 1e-3
"""A score has the mean 0. A table whose mean is further off does not follow its law closely enough."""
_SPANS_IN_A_DELAY = 200
"""A timeline leaves out what is shorter than this part of the event's time."""


@functools.lru_cache(maxsize=128)
def _slopes(law: Distribution) -> Floats | None:
    """As `Journal.slopes`. With H the cumulative hazard, a r(a) is H over d log a / d log H."""
    bins = bins_of(law)
    hazards = bins.hazards.clip(bins.hazards[1:2].max(initial=1e-19), 500.0)
    with np.errstate(all="ignore"):
        before, at, after = (np.log(law.time_at(hazards * math.exp(each))) for each in (-_STEP, 0.0, _STEP))
        first, second = (after - before) / (2 * _STEP), (after - 2 * at + before) / _STEP**2
        slopes = np.empty((len(hazards), 2))
        slopes[:, OUTLASTS], slopes[:, EXPIRES] = hazards / first, (hazards - 1 + second / first) / first
    if not np.isfinite(slopes).all():
        return None
    expiry, chances = slopes[:, EXPIRES], np.exp(bins.log_chances)
    drift = float(chances[:-1] @ (expiry[:-1] + expiry[1:]) / 2)
    return slopes if abs(drift) < _MOST_DRIFT * math.sqrt(chances @ expiry**2) else None


def _has_score(law: Distribution) -> bool:
    if law.feature in ("exponential", "bursts"):
        return True
    smooth = isinstance(law, Gamma | Weibull | Lognormal) or law.markov_phases() is not None
    return smooth and law.squared_variation >= _LEAST_VARIATION and _slopes(law) is not None


def scored_knobs(job: Job) -> list[Knob]:
    """Not the rates that also decide which source begins a cycle, or how old the others then are."""
    found = []
    for knob in knobs_of(job):
        node = node_named(job, knob.node)
        if knob.kind in LAW_KEYS.values() and _has_score(law := node.laws[knob.key]):
            copies = max([node.sources, *(keys.sources or 1 for keys in node.by_class.values())])
            aged = copies > 1 and law.feature not in ("exponential", "bursts")
            in_start = knob.is_rate and job.question.ends_at_level and (aged or len(starts_of(job)) > 1)
            found += [knob] * (not in_start)
    return found


def _window(job: Job, pilot: PilotRuns) -> float:
    """The time after which the network has forgotten its past."""
    rate = time_scales(job).event_rate / time_scales(job).steps_per_event
    longest = math.inf if job.question.cost == CYCLES else pilot.warmup / rate
    if not is_scheduled(job):
        return longest
    forgetting = float(forgetting_times(job, calendar_of(job)).max())
    return min(max(forgetting, 5 * float(pilot.memories.max()) / rate), longest)


def journal_for(given: Job, job: Job, pilot: PilotRuns, net: Net) -> JournalPlan:
    """`job` is the one that is simulated in place of the `given` one, whose knobs the scores are for."""
    knobs, lanes = scored_knobs(given), job.network.lanes
    numbers, classes = {knob: number for number, knob in enumerate(knobs)}, given.network.classes or ("",)
    of_stream, slopes = np.full(len(net.streams), -1), np.zeros((len(net.laws.bins), 2))
    laws, firing_only = stream_laws(lanes), np.zeros(len(net.streams), dtype=np.bool_)
    for number, stream in enumerate(net.streams[: ROLES * len(lanes)]):
        node, key = lanes.nodes[stream["lane"]], LAW_KEYS.get(int(stream["role"]), "")
        if key in node.own_laws:
            knob = knob_at(given, node.name, classes[lanes.class_of[stream["lane"]]], key)
            of_stream[number] = numbers.get(knob, -1)
            firing_only[number] = isinstance(law := laws[number], MMPP)
            if law and stream["timed"] and knob in numbers:
                slopes[stream["first"] : stream["first"] + stream["size"]] = _slopes(law)
    of_jump: Ints = of_stream[net.jumps["stream"]]
    of_jump[firing_only[net.jumps["stream"]] & (net.jumps["to"] != FIRES)] = -1
    # A journal without a parameter would keep no pages.
    signs = np.array([-1.0 if knob.is_rate else 1.0 for knob in knobs] or [0.0])
    shortest = job.longest_time / _SPANS_IN_A_DELAY if job.question.follows_customers else math.inf
    return JournalPlan(0, of_stream, of_jump, signs, slopes, _window(job, pilot), shortest)


@record("score-sums")
class ScoreSums:
    """Over populations, by parameter: the products of 1, reward, cost, and those two times the score."""

    products: Floats

    @classmethod
    def of(cls, reward: float, cost: float, at_reward: Floats, by_cost: Floats) -> "ScoreSums":
        rows = np.column_stack(np.broadcast_arrays(1.0, reward, cost, reward * at_reward, by_cost))
        return cls(rows[:, :, None] * rows[:, None, :])

    def merge(self, other: "ScoreSums") -> "ScoreSums":
        return ScoreSums(self.products + other.products)

    @property
    def count(self) -> int:
        return round(float(self.products[0, 0, 0]))

    @property
    def reward(self) -> float:
        return float(self.products[0, 0, 1])

    @property
    def effective_count(self) -> float:
        """Populations of equal reward that would tell as much."""
        return self.reward**2 / max(float(self.products[0, 1, 1]), 1e-300)

    def elasticities(self) -> tuple[Floats, Floats]:
        """Of the reward over the cost, and their variances by the delta method."""
        _, reward, cost, at_reward, by_cost = self.products[:, 0].T
        cost = cost.clip(1e-300)
        slopes = np.column_stack([0 * cost, -at_reward / reward**2, by_cost / cost**2, 1 / reward, -1 / cost])
        variances = np.einsum("pi,pij,pj->p", slopes, self.products, slopes).clip(0)
        # The spread of a few populations is itself uncertain, and Student's law has this variance.
        freedom = max(self.effective_count - 1, 2.5)
        return at_reward / reward - by_cost / cost, variances * (freedom + 1) / (freedom - 2)
