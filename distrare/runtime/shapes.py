"""The shapes and indices that kernels take on trust, for each stored record whose arrays reach one.

Resampling go by tag, so that reading a file imports no more than it holds. A record's parts have passed
before it is asked. `python -m scripts.fuzz_stored` looks for rules that are missing.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from distrare.arrays import Array
from distrare.model.network import UNLIMITED
from distrare.model.problem import Problem
from distrare.records import TAGS


def _whole(*values: Any, low: float = 0, high: float = UNLIMITED) -> bool:
    """Whether these numbers and arrays are all whole and within the bounds."""
    arrays = [np.asarray(value) for value in values]
    return all(not a.size or (a.dtype.kind in "iu" and low <= a.min() and a.max() <= high) for a in arrays)


def _finite(array: Array, *shape: int) -> bool:
    return array.shape == shape and bool(np.isfinite(array).all())


def _rising(array: Array) -> bool:
    return array.ndim == 1 and len(array) > 0 and bool((np.diff(array) > 0).all())


# Records by themselves.


def _problem(it: Any) -> bool:
    return (
        _whole(it.quiet_total, it.quiet_count, it.warmup, it.cycles_per_path)
        and 0 < it.cycle_steps < math.inf
    )


def _axis(it: Any) -> bool:
    return _whole(it.top) and _whole(it.fineness, high=22) and _whole(it.low, it.high, high=2**22)


def _table(it: Any) -> bool:
    cells = it.grid.cells
    return (
        _whole(*it.grid.phases, low=1)
        and _finite(it.log_tilts, cells, it.log_tilts.shape[1])
        and it.log_promise.shape in ((0,), (cells,))
    )


def _blend(it: Any) -> bool:
    vectors, nodes = it.log_worths.shape
    return (
        it.gates.shape == (vectors,)
        and _whole(it.gates, low=-1, high=nodes - 1)
        and it.takes.shape == it.keeps.shape
        and all(a.ndim == 2 and len(a) == vectors and a.size for a in (it.factors, it.takes, it.odds))
        and all(np.isfinite(a).all() and a.min() >= 0 for a in (it.factors, it.takes, it.keeps, it.odds))
    )


def _factor(it: Any) -> bool:
    return _whole(it.top, it.floor, it.span) and all(0 < reach < math.inf for reach in it.lower + it.upper)


def _mixture(it: Any) -> bool:
    nodes, modes = len(it.watched), len(it.modes)
    return (
        it.watched.ndim == 1
        and _whole(it.watched, high=1)
        and _whole(it.gates, high=modes - 1)
        and len(it.factors) == nodes + 2
        and _finite(it.slopes, nodes, modes)
        and it.by_count.shape == (it.factors[-2].top + 1, modes)
        and _finite(it.coefficients, len(it.curve_names), modes)
    )


def _clock_grid(it: Any) -> bool:
    return (
        len(it.edges) == len(it.tops)
        and all(_rising(edges) and edges[0] == 0 and _whole(edges, high=2**24) for edges in it.edges)
        and _whole(*it.heavy, high=len(it.edges) - 2)
    )


def _clock_table(it: Any) -> bool:
    shape = it.grid.cells, it.guess.shape[1]
    return _finite(it.guess, *shape) and _finite(it.learned, *shape) and _whole(it.streams, high=shape[1] - 2)


def _extent(it: Any) -> bool:
    network = it.job.network
    return (
        it.longest.shape == (len(network.nodes),)
        and _whole(it.longest, it.limit)
        and bool((it.longest <= network.capacities).all())
    )


def _basis(it: Any) -> bool:
    from distrare.methods.splitting.importance import KNOTS

    return (
        it.knots.shape == it.hazards.shape == (len(it.smooth), KNOTS)
        and all(_rising(row[: np.isfinite(row).sum()]) and np.isfinite(row[0]) for row in it.knots)
        and all(_rising(knots) and np.isfinite(knots).all() for knots in (it.coarse, it.fine))
        and it.tables.ndim == 2
        and _whole(it.tables, low=-1, high=len(it.knots) - 1)
        and _whole(it.of_rarity, it.of_phase, low=-1, high=len(it.knots) - 1)
    )


def _setting(it: Any) -> bool:
    from distrare.methods.splitting.importance import AXES

    return (
        all(0 < each < math.inf for each in (it.size + it.explorers, it.stretch, it.plain_events))
        and all(0 <= each < math.inf for each in (it.size, it.explorers, it.generations))
        and _whole(it.room, low=1)
        and (it.log_visits is None or it.log_visits.shape[:-1] == (AXES,))
    )


def _has_coefficients(it: Any) -> bool:
    return _finite(it.coefficients, it.basis.size)


def _splitting(it: Any) -> bool:
    return _fit_the_job(it, it.ways, it.waiting)


def _populations(it: Any) -> bool:
    """The task has a way's fields."""
    return _has_coefficients(it) and _fit_the_job(it, [it], ())


def _fit_the_job(it: Any, begun: Any, waiting: Any) -> bool:
    from distrare.methods.splitting.ways import ways_of

    ways = ways_of(it.problem.job)
    nodes = len(ways.coordinates.node_of)
    targets = [*waiting, *((way.basis.model, *way.targets) for way in begun)]
    return (
        all(each and _whole(*each, low=-ways.whole_counts, high=nodes - 1) for each in targets)
        and all(way.basis.tables.shape[1] == 1 + ways.coordinates.streams.shape[1] for way in begun)
        and all(w.setting.log_visits is None or w.setting.log_visits.shape[1] == w.basis.bins for w in begun)
        and it.pilot.quantiles.shape[1:] == it.pilot.moments.shape[1:] == (nodes + 1,)
    )


# A measure, and the problem on which it is about to run.


def _chain(problem: Problem) -> Any:
    from distrare.dynamics.chain import chain_dynamics

    return chain_dynamics(problem)


def _clocks(problem: Problem) -> Any:
    from distrare.measures.rescheduling.plain import clock_dynamics

    return clock_dynamics(problem)


def _table_serves(table: Any, problem: Problem) -> bool:
    dynamics, grid = _chain(problem), table.grid
    phases = tuple(len(each.fresh) for *_, each in dynamics.phased)
    wanted = dynamics.nodes, phases, len(dynamics.chain.rate)
    return (len(grid.queues), grid.phases, table.log_tilts.shape[1]) == wanted


def _blend_serves(blend: Any, problem: Problem) -> bool:
    dynamics = _chain(problem)
    return (blend.log_worths.shape[1], blend.factors.shape[1]) == (dynamics.nodes, len(dynamics.chain.rate))


def _mixture_serves(mixture: Any, problem: Problem) -> bool:
    return np.array_equal(mixture.watched, problem.job.watched)


def _chain_modes_serve(modes: Any, problem: Problem) -> bool:
    phases = sum(len(each.fresh) for *_, each in _chain(problem).phased)
    return _mixture_serves(modes.mixture, problem) and len(modes.mixture.extras) == phases


def _clock_modes_serve(modes: Any, problem: Problem) -> bool:
    moves = len(_clocks(problem).net.chain.rate)
    return _mixture_serves(modes.mixture, problem) and _whole(modes.moves, low=moves, high=moves)


def _clock_table_serves(table: Any, problem: Problem) -> bool:
    dynamics = _clocks(problem)
    streams = len(dynamics.streams)
    wanted = dynamics.nodes + 1, streams, streams + len(dynamics.net.chain.rate) + 2
    return (len(table.grid.edges), table.streams, table.guess.shape[1]) == wanted


_SERVES: dict[str, Callable[[Any, Problem], bool]] = {
    "table": _table_serves,
    "blend": _blend_serves,
    "chain-modes": _chain_modes_serve,
    "clock-modes": _clock_modes_serve,
    "clock-table": _clock_table_serves,
}


def serves(measure: Any, problem: Problem) -> bool:
    rule = _SERVES.get(TAGS.get(type(measure), ""))
    return rule is None or rule(measure, problem)


def _runs_its_measure(it: Any) -> bool:
    return serves(it.measure, it.problem)


_RUNNERS = (
    "sampling",
    "static-rates",
    "table-learner",
    "mode-learner",
    "clock-mode-learner",
    "clock-table-learner",
    "clock-static-learner",
)
"""Other records hold a measure only to start from, which a learner first fits to its own problem."""

_RULES: dict[str, Callable[[Any], bool]] = {
    "problem": _problem,
    "table-axis": _axis,
    "table": _table,
    "blend": _blend,
    "mode-factor": _factor,
    "mode-mixture": _mixture,
    "clock-grid": _clock_grid,
    "clock-table": _clock_table,
    "exact-extent": _extent,
    "split-basis": _basis,
    "split-setting": _setting,
    "split-way": _has_coefficients,
    "age-tilt": _has_coefficients,
    "splitting": _splitting,
    "split-populations": _populations,
    **dict.fromkeys(_RUNNERS, _runs_its_measure),
}


def is_sound(tag: str, record: Any) -> bool:
    return tag not in _RULES or _RULES[tag](record)
