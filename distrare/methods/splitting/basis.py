"""Where the importance function has its knots, and what is believed of it before any evidence."""

import functools
from typing import NamedTuple, Self

import numpy as np

from distrare.arrays import Floats, Ints
from distrare.dynamics.bins import bins_of
from distrare.dynamics.engine.arrays import ROLES, SERVING, SOURCE, Net
from distrare.dynamics.engine.plain_run import EngineJob
from distrare.dynamics.profile_bins import phases_of_steps
from distrare.methods.pilot import PilotRuns
from distrare.methods.splitting import tuning
from distrare.methods.splitting.importance import (
    COUNTS_PER_RARITY,
    KNOTS,
    MOST_BINS,
    OF_PHASE,
    OF_RARITY,
    Importance,
)
from distrare.methods.splitting.ways import ways_of
from distrare.model.distributions import MMPP, Distribution, Exponential
from distrare.model.job import Job
from distrare.model.limits import MOST_LEVEL
from distrare.model.network import UNLIMITED
from distrare.records import record

_COARSE = np.array([0, 1, 0.5, 0.2, 0.8, 0.07, 0.35, 0.65, 0.93])
"""Parts of the way from the usual count to the event, the most needed first."""
_FEATURE = np.array([0, 0.02, 0.06, 0.12, 0.2, 0.3, 0.45, 0.6, 0.8, 1])
_DEEPEST_HAZARD = 80.0
_MOST_RARITIES = 9


class _Spline(NamedTuple):
    knots: Floats
    hazards: Floats
    smooth: bool = True


_MARK = _Spline(np.zeros(1), np.zeros(1))


def _spread_out(centre: float, scale: float, top: float, size: int) -> Floats:
    """At most that many whole numbers from 0 to `top`, ever further apart away from the centre."""
    low, high = np.arcsinh((np.array([0, top]) - centre) / scale)
    return np.unique(np.round(centre + scale * np.sinh(np.linspace(low, high, size))))


def _age_table(law: Distribution | None, phases: int, size: int) -> _Spline | None:
    if law is None or isinstance(law, Exponential):
        return None
    if phases > 1 or isinstance(law, MMPP):
        knots = np.unique(np.linspace(0, phases - 1, KNOTS).round())
        return _Spline(knots, np.zeros(len(knots)), smooth=False)
    bins, mean, longest = bins_of(law), law.mean_time, law.support[1]
    long_tailed = law.heavy_tailed or (law.squared_variation > 1 and longest == np.inf) or longest > 5 * mean
    oldest = float(np.interp(_DEEPEST_HAZARD, bins.hazards, bins.starts))
    ages = np.unique(np.concatenate([bins.starts[bins.starts < oldest], np.linspace(0, oldest, 65)]))
    hazards = np.interp(ages, bins.starts, bins.hazards)
    # Knots are even in a blend of age and hazard, since either may stand still while the other moves.
    measure = (
        np.log1p(2 * hazards) + np.minimum(ages / mean, 1) + (2 * ages / oldest if longest < np.inf else 0)
    )
    size = min(size + 6 * long_tailed, KNOTS)
    knots = np.unique(np.interp(np.linspace(0, measure[-1], size), measure, ages))
    return _Spline(knots, np.interp(knots, ages, hazards) * long_tailed)


def _roughness(knots: Floats) -> Floats:
    """The quadratic form of each knot's distance from the line between its neighbours."""
    inner = np.arange(len(knots) - 2)
    rows, widths = np.zeros((len(inner), len(knots))), np.diff(knots)
    before = widths[1:] / (widths[:-1] + widths[1:])
    rows[inner, inner], rows[inner, inner + 1], rows[inner, inner + 2] = -before, 1, before - 1
    return np.asarray(rows.T @ rows)


@record("split-basis")
class Basis:
    """The knots for one way."""

    model: int
    """The target after which the roles are numbered."""
    coarse: Floats
    fine: Floats
    knots: Floats
    hazards: Floats
    smooth: tuple[bool, ...]
    tables: Ints
    """By role: the table of its queue and then of each of its clocks, or -1. The last row is no role."""
    readings: int = 0
    """Those that end a state, for a question about time. The last table is then that of its feature."""
    of_rarity: int = -1
    """The table of a copy's rarity, if the job has rare moves."""
    of_phase: int = -1
    """The first table of the period's phases, if the job has schedules."""

    @classmethod
    def of(cls, job: Job, arrays: EngineJob, pilot: PilotRuns, model: int, rarities: list[int]) -> Self:
        """`rarities` are those that a copy can reach."""
        ways = ways_of(job)
        roles, counted = ways.roles(model, model), ways.counted(model)
        # h has a table by count. No copy climbs past the highest level, and beyond its table h is flat.
        top = min(ways.top(model), MOST_LEVEL)
        timing, phases = arrays.timing, arrays.net.streams["phases"]
        longest_queues = timing.longest if timing else np.full(len(roles), top)
        top = timing.top if timing else top

        size = 10 if roles.max() < 8 else 6
        found: list[_Spline] = []
        tables = np.full((roles.max() + 2, 1 + ways.coordinates.streams.shape[1]), -1)
        for role in range(roles.max() + 1):
            index = int(np.argmax(roles == role))
            centre, spread = pilot.medians[index], pilot.spreads[index]
            longest = longest_queues[index]
            longest = longest if counted[index] else centre + max(3 * longest, 20 * spread)
            queue = _spread_out(
                centre, max(1, spread / 2), min(ways.coordinates.capacities[index], longest), size
            )
            alone = counted[index] and counted.sum() == 1 and not timing
            by_queue = None if alone or len(queue) < 2 else _Spline(queue, np.zeros(len(queue)))
            ages = (
                _age_table(ways.coordinates.laws[n], phases[n], size - 2) or (_MARK if marked else None)
                for n, marked in ways.coordinates.clocks(index)
            )
            for column, table in enumerate((by_queue, *ages)):
                if table:
                    tables[role, column] = len(found)
                    found.append(table)
        of_rarity, steps = (
            len(found) if rarities[1:] else -1,
            np.unique([*rarities[:_MOST_RARITIES], rarities[-1]]),
        )
        found += [_Spline(steps.astype(np.float64), np.zeros(len(steps)), smooth=False)] * (of_rarity >= 0)
        of_phase, count = (len(found), phases_of_steps(job)[-1] + 1) if arrays.shifts else (-1, 0)
        for first in range(0, count, KNOTS):
            found.append(
                _Spline(
                    np.arange(min(count - first, KNOTS), dtype=np.float64),
                    np.zeros(min(count - first, KNOTS)),
                )
            )
        found += [_Spline(_FEATURE, np.zeros(len(_FEATURE)))] * bool(timing)
        knots, hazards = np.full((len(found), KNOTS), np.inf), np.zeros((len(found), KNOTS))
        for row, table in enumerate(found):
            knots[row, : len(table.knots)], hazards[row, : len(table.knots)] = table.knots, table.hazards
        median, spread, _ = pilot.along(model, counted)
        usual = min(median, top - 1)
        blocks = max(tuning.MOST_COEFFICIENTS // max(int(np.isfinite(knots).sum()), 1), 2)
        coarse = np.unique(np.round(usual + (top - usual) * _COARSE[:blocks]))
        step = max(1, spread / 4)
        ends = _spread_out(usual, step, top, 10), _spread_out(top, step, top, 8)
        fine = np.unique(np.concatenate([*ends, coarse, np.round(np.linspace(usual, top, 11))]))
        smooth = tuple(table.smooth for table in found)
        return cls(
            model,
            coarse,
            fine,
            knots,
            hazards,
            smooth,
            tables,
            timing.readings if timing else 0,
            of_rarity,
            of_phase,
        )

    @functools.cached_property
    def _tables(self) -> Ints:
        """A saved measure may know fewer roles than the engine. The oldest have services and arrivals."""
        known = self.tables.shape[1]
        tables = np.full((len(self.tables), max(1 + ROLES, known)), -1)
        tables[:, [0, 1 + SERVING, 1 + SOURCE] if known == 3 else slice(known)] = self.tables
        return tables

    @property
    def top(self) -> int:
        return int(self.fine[-1])

    @property
    def bins(self) -> int:
        """Along each coordinate that is explored. A backlog of several times the count is seldom needed."""
        return MOST_BINS if max(self.of_rarity, self.of_phase) >= 0 else min(4 * self.top + 128, MOST_BINS)

    @functools.cached_property
    def block(self) -> int:
        return int(np.isfinite(self.knots).sum())

    @property
    def size(self) -> int:
        return len(self.coarse) * self.block + len(self.fine)

    def penalty(self) -> Floats:
        """The prior's quadratic form: tables are nearly straight, and change little along the count."""
        within, first = np.zeros((self.block, self.block)), 0
        for knots, smooth in zip(self.knots, self.smooth, strict=True):
            span = slice(first, first := first + int(np.isfinite(knots).sum()))
            within[span, span] = _roughness(knots[np.isfinite(knots)]) * smooth
        blocks, local = len(self.coarse), len(self.coarse) * self.block
        steps = np.diff(np.eye(blocks), axis=0)
        penalty = np.zeros((self.size, self.size))
        penalty[:local, :local] = tuning.STIFFNESS * (
            np.kron(np.eye(blocks), within) + np.kron(steps.T @ steps, np.eye(self.block))
        ) + tuning.SHRINKAGE * np.eye(local)
        penalty[local:, local:] = tuning.STIFFNESS * _roughness(self.fine)
        return penalty

    def by_count(self, counts: Floats, log_values: Floats) -> Floats:
        """The coefficients of an h that follows those values along the count, and sees nothing else.

        Under the first count it is no higher than there. Values that happen to fall would otherwise go on
        rising backward without a bound.
        """
        hats = np.stack([np.interp(counts, self.fine, unit) for unit in np.eye(len(self.fine))], axis=1)
        normal = hats.T @ hats + 0.1 * _roughness(self.fine) + 1e-9 * np.eye(len(self.fine))
        values, under = np.linalg.solve(normal, hats.T @ log_values), self.fine < counts.min(initial=np.inf)
        values[under] = values[under].clip(None, log_values[:1].min(initial=np.inf))
        return np.append(np.zeros(self.size - len(self.fine)), values)

    def by_rarity(self, log_weights: Floats) -> Floats:
        """The coefficients that raise h at each rarity and count by as much as the weight there falls short
        of that of all rarities. Those weights are by the bins of `importance.RARITY`.
        """
        coefficients, log_weights = np.zeros(self.size), log_weights.reshape(-1, COUNTS_PER_RARITY)
        totals, knots = np.logaddexp.reduce(log_weights), self.knots[self.of_rarity]
        counts = (np.arange(COUNTS_PER_RARITY) + 0.5) * (self.top + 1) / COUNTS_PER_RARITY
        first = int(np.isfinite(self.knots[: self.of_rarity]).sum())
        blocks = coefficients[: len(self.coarse) * self.block].reshape(-1, self.block)
        for place, weights in enumerate(log_weights[knots[np.isfinite(knots)].astype(np.int64)]):
            if (seen := weights > -np.inf).any():
                blocks[:, first + place] = np.interp(self.coarse, counts[seen], totals[seen] - weights[seen])
        return coefficients

    def importance(self, job: Job, net: Net, target: int, usual: Ints, coefficients: Floats) -> Importance:
        """h for the kernel. `usual` bounds each node's ordinary queue."""
        ways = ways_of(job)
        tables, counted = self._tables[ways.roles(target, self.model)], ways.counted(target)
        of_stream, numbers = np.full(len(net.streams), -1), ways.coordinates.streams
        of_stream[numbers[numbers >= 0]] = tables[: len(net.lanes), 1:][numbers >= 0]
        counts, sizes = np.arange(self.top + 1), np.isfinite(self.knots).sum(axis=1)
        scheduled = self.of_phase >= 0
        with np.errstate(invalid="ignore"):
            per_width = np.nan_to_num(1 / np.diff(self.knots, append=np.inf))
        return Importance(
            coefficients,
            self.block,
            np.interp(counts, self.coarse, np.arange(len(self.coarse))),
            np.interp(counts, self.fine, np.arange(self.size - len(self.fine), self.size)),
            self.knots,
            per_width,
            self.hazards,
            np.cumsum(sizes) - sizes,
            tables[:, 0].copy(),
            of_stream,
            of_stream[net.slots["stream"]],
            np.where(net.slots["singly"], -1.0, net.slots["phase"]),
            counted.astype(np.int64) * (not self.readings),
            np.where(counted & (not job.question.follows_customers), UNLIMITED, usual),
            self.readings,
            len(self.knots) - 1,
            self.of_rarity,
            OF_PHASE if scheduled else OF_RARITY if self.of_rarity >= 0 else -min(self.readings, 1),
            self.bins,
            self.of_phase,
            np.zeros((0, 0)),
        )
