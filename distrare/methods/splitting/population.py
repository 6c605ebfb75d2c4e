"""A population of weighted copies, from the exits of the quiet set until all are quiet again.

After every stretch a state of weight w gets e copies on average, each of weight w / e, so every
expectation stays as it was whatever e is (Huber and Kim 1996). Here

    e = size * w h / (reward so far + sum of w h)  +  explorers * w / (weight ever seen in its bin), scaled.

The first term holds the population on the likely ways to the event, and lets it die out once the reward
is in. The second spreads a few copies evenly along the count, the backlog and the age of a long service,
as flat-histogram sampling does (Prellberg and Krawczyk 2004). It needs no h, and finds what h overlooks.

Where the event ends a cycle, h is its probability, and a state from which it is all but certain has little
variance left to add. So e is then multiplied by the root of 1 - h. That saves most of a retry storm's work.
"""

import math
from typing import NamedTuple

from distrare.arrays import Floats, Ints
from distrare.compiled.jit import bare_kernel, helper
from distrare.dynamics.engine.arrays import Cycle, Engine, Net
from distrare.dynamics.engine.draws import draw
from distrare.dynamics.engine.event_list import log_likelihood_ratio
from distrare.dynamics.engine.pages import write_page
from distrare.dynamics.engine.shifts import has_turned, settle_profile
from distrare.dynamics.engine.states import load, load_fresh, store
from distrare.dynamics.engine.steps import advance
from distrare.dynamics.engine.stretches import QuietSet, in_quiet_set, look, stretch_length
from distrare.dynamics.engine.tilt import DRAWN, OFF, WEIGHED, HazardTilt
from distrare.dynamics.engine.timekeeping import settle
from distrare.methods.splitting.family import ANCHORS, SAMPLES, FamilyTree
from distrare.methods.splitting.importance import (
    CAPPED,
    COUNT,
    RARITIES,
    RARITY,
    Importance,
    assess,
    log_bearing,
)
from distrare.methods.splitting.steering import Steering, steer
from distrare.methods.splitting.trail import Trail, note_reward, take_snapshot

LOG_REWARD, EVENTS, STRETCHES, CLOCKS, GENERATIONS, LOG_H_CHANGE, CHANGE_WEIGHT, UNFINISHED = range(8)
"""A population's figures. GENERATIONS is the mean one of the reward. LOG_H_CHANGE over CHANGE_WEIGHT is the
variance of log h over a stretch."""
FIGURES = 8
_REQUESTS_PER_CLOCK = 8
"""So many requests cost as much to copy as one entry of a stored state does."""
_START_SHARE = 0.2
_LOG_BEYOND_REWARD = 20.0
"""No copy earns so much that it would matter with a weight this far under the reward so far."""
_LOG_LOST_HOPE = 60.0
"""A population that has missed the event would go on for ever, with ever smaller weights. So once h knows the
way, each counts as having earned at least this far under what h promised it at the start."""


class Simulator(NamedTuple):
    net: Net
    engine: Engine
    cycle: Cycle
    quiet: QuietSet
    """A copy ends when it is back in this set."""


class Resampling(NamedTuple):
    size: float
    explorers: float
    stretch: float
    log_ceiling: float
    """h is capped, or the population would chase states beyond the event."""
    generations: float
    """About how many lead to the event; 0 if that is not known yet."""
    anchoring: int
    """Generations from one set of anchors to the next."""
    step_limit: int
    untilted: float
    """The share of stretches that follow the network's own law, and not the tilt."""
    least_doubt: float
    """The least that 1 - h is taken to be. It is 1 where h is no probability."""
    start: int
    """The first generation's state that stands for the start of a cycle, or -1. Its copies start afresh."""


class Particles(NamedTuple):
    """The first five hold the present generation and the next, by turns."""

    rows: Floats
    log_weights: Floats
    parents: Ints
    """The anchor from which each state descends."""
    log_before: Floats
    """log h a stretch ago, less that stretch's log likelihood ratio; or minus infinity."""
    rarities: Ints
    log_values: Floats
    bins: Ints
    parts: Floats
    """Scratch."""
    wanted: Floats
    log_worths: Floats
    """The weights, as far as their time of the period counts. Explorers go by these."""


class WeightsSeen(NamedTuple):
    """(coordinates, bins) sums of the weights seen, in units of exp(`log_units`)."""

    log_units: Floats
    expected: Floats
    """From earlier populations."""
    seen: Floats
    spans: Floats
    """By coordinate: the bins that are worth exploring, or 0 for a coordinate that is not."""
    tries: Floats
    """By bin of the count: the number of states seen."""


class Population(NamedTuple):
    """One population's working memory, and what it has found."""

    particles: Particles
    visits: WeightsSeen
    family: FamilyTree
    figures: Floats
    pileup: Floats
    """The mean queue lengths where the reward was earned."""
    trail: Trail


@helper
def _explore(
    population: Population, log_weights: Floats, axis: int, explorers: float, pace: float, log_reward: float
) -> None:
    """Adds the explorers along one coordinate to the copies wanted."""
    particles, visits = population.particles, population.visits
    # Rare moves and quiet hours give weights without a floor, so those that cannot matter are left alone.
    least = log_reward - _LOG_BEYOND_REWARD if axis >= RARITY else -math.inf
    units, expected, seen = visits.log_units[axis], visits.expected[axis], visits.seen[axis]
    for index in range(len(log_weights)):
        place = particles.bins[index, axis]
        if log_weights[index] > units[place] + 100:
            visits.spans[axis] += units[place] == -math.inf
            shrink = math.exp(units[place] - log_weights[index])
            units[place] = log_weights[index]
            expected[place] *= shrink
            seen[place] *= shrink
    for index in range(len(log_weights)):
        place = particles.bins[index, axis]
        particles.parts[index] = math.exp(log_weights[index] - units[place])
        seen[place] += particles.parts[index]
    novelty = 0.0
    for index in range(len(log_weights)):
        place = particles.bins[index, axis]
        particles.parts[index] *= (log_weights[index] > least) / (expected[place] + seen[place])
        novelty += particles.parts[index]
    scale = explorers / max(novelty, 0.5 * visits.spans[axis] / pace)
    for index in range(len(log_weights)):
        particles.wanted[index] += scale * particles.parts[index]


@helper
def _copies_by_h(particles: Particles, log_weights: Floats, rules: Resampling, log_reward: float) -> float:
    """Sets the copies wanted by h. Returns the logarithm of the reward so far plus that still expected."""
    top = log_reward
    for index in range(len(log_weights)):
        particles.wanted[index] = log_weights[index] + min(particles.log_values[index], rules.log_ceiling)
        top = max(top, particles.wanted[index])
    total = math.exp(log_reward - top)
    for index in range(len(log_weights)):
        particles.wanted[index] = math.exp(particles.wanted[index] - top)
        total += particles.wanted[index]
    for index in range(len(log_weights)):
        particles.wanted[index] *= rules.size / total
    return top + math.log(total)


@helper
def _earn(engine: Engine, population: Population, log_reward: float, generation: int) -> None:
    figures, pileup = population.figures, population.pileup
    top = max(figures[LOG_REWARD], log_reward)
    figures[LOG_REWARD] = top + math.log1p(math.exp(min(figures[LOG_REWARD], log_reward) - top))
    share = math.exp(log_reward - figures[LOG_REWARD])
    figures[GENERATIONS] += share * (generation + 1 - figures[GENERATIONS])
    for node in range(len(pileup)):
        pileup[node] += share * (engine.queues[node] - pileup[node])
    note_reward(population.trail, engine, share)


@helper
def _credit(family: FamilyTree, anchor: int, log_value: float) -> None:
    if anchor >= 0:
        family.returns[anchor] += math.exp(min(log_value - family.log_masses[anchor], 50.0))


@helper
def _measure_change(figures: Floats, log_share: float, log_before: float, log_after: float) -> None:
    """Measures a change in log h by Hellinger's distance, which a steep fall does not swamp."""
    share = math.exp(min(log_share + log_before, 0.0))
    figures[LOG_H_CHANGE] += share * 4 * (math.exp(min(log_after - log_before, 4.0) / 2) - 1) ** 2
    figures[CHANGE_WEIGHT] += share


@helper
def _choose_copies(
    h: Importance, rules: Resampling, population: Population, generation: int, alive: int, log_floor: float
) -> float:
    """Sets each state's mean number of copies. Returns the log of the reward so far plus that expected."""
    particles, visits, side, axes = population.particles, population.visits, generation % 2, 0
    log_weights, pace = particles.log_weights[side, :alive], max(rules.generations, generation + 1.0)
    for index in range(alive):
        particles.log_values[index] = assess(
            h,
            particles.rows[side, index],
            particles.rarities[side, index],
            particles.parts[:0],
            particles.bins[index],
        )
        visits.tries[particles.bins[index, COUNT]] += 1
        particles.log_worths[index] = log_weights[index] + log_bearing(h, particles.rows[side, index])
    log_reward = max(population.figures[LOG_REWARD], log_floor)
    log_total = _copies_by_h(particles, log_weights, rules, log_reward)
    for span in visits.spans:
        axes += span > 0
    for axis in range(len(visits.spans)):
        if visits.spans[axis] > 0:
            _explore(population, particles.log_worths[:alive], axis, rules.explorers / axes, pace, log_reward)
    if generation == 0 and rules.start >= 0:
        # A start is a small part of a long cycle, but it may begin in a phase that took long to come about.
        particles.wanted[rules.start] += min(rules.explorers, _START_SHARE * (rules.size + rules.explorers))
    for index in range(alive if rules.least_doubt < 1 else 0):
        doubt = 1 - math.exp(min(particles.log_values[index], 0.0))
        particles.wanted[index] *= math.sqrt(max(doubt, rules.least_doubt))
    return log_total


@helper
def _record_anchor(
    h: Importance, population: Population, side: int, index: int, copies: int, log_total: float
) -> None:
    """Enters a state in the family tree, as the parent of its copies."""
    particles, family = population.particles, population.family
    anchor, sample = family.used[ANCHORS], family.used[SAMPLES]
    log_weight, log_value = particles.log_weights[side, index], particles.log_values[index]
    _measure_change(population.figures, log_weight - log_total, particles.log_before[side, index], log_value)
    family.parents[anchor], family.copies[anchor] = particles.parents[side, index], copies
    family.log_arrivals[anchor], family.returns[anchor] = log_weight + log_value, 0.0
    log_mass = log_weight + log_value + math.log(copies / particles.wanted[index]) if copies else -math.inf
    family.log_masses[anchor], family.shares[anchor] = log_mass, math.exp(min(log_mass - log_total, 0.0))
    family.counts[anchor] = particles.bins[index, CAPPED]
    if copies and anchor % family.every == 0 and sample < len(family.sampled):
        row, rarity = particles.rows[side, index], particles.rarities[side, index]
        assess(h, row, rarity, family.features[sample], particles.bins[index])
        family.sampled[sample] = anchor
        family.used[SAMPLES] += 1
    particles.parents[side, index] = anchor
    family.used[ANCHORS] += 1


@helper
def _stretch(
    simulator: Simulator, tilt: HazardTilt, rules: Resampling, row: Floats, spare: Floats, afresh: bool
) -> tuple[int, bool, float]:
    """Runs one copy of `row`. Returns its events, whether its cycle ended, and its log likelihood ratio.

    That ratio is to the mixture of the tilt and the network's own law (Hesterberg 1995), so it is bounded.
    A copy that starts `afresh` makes the start of a cycle, and no more.
    """
    net, engine, cycle = simulator.net, simulator.engine, simulator.cycle
    engine.meters[cycle.reward], engine.status[0].rarity = 0.0, 0
    events, done, log_ratio = stretch_length(engine, rules.stretch), 0, 0.0
    while True:
        load(net, engine, row)
        if afresh:
            load_fresh(tilt, net, engine, cycle)
            events = 0
        has_turned(engine.shifts)
        steps, ended = advance(tilt, net, engine, cycle, events - done)
        write_page(engine.journal, net, engine)
        done, events = done + steps, events * (not has_turned(engine.shifts))
        if tilt.mode[0] != OFF:
            odds = math.exp(min(-log_likelihood_ratio(tilt, net, engine), 700.0))
            log_ratio = -math.log(rules.untilted + (1 - rules.untilted) * odds)
        # What is left of a stretch whose tilt ended at the event runs without it.
        if ended or done >= events or engine.status[0].out_of_room or engine.status[0].count < tilt.top:
            return done, ended, log_ratio
        store(net, engine, spare)
        row, tilt.mode[0] = spare, OFF


@helper
def _run_copy(
    simulator: Simulator,
    tilt: HazardTilt,
    rules: Resampling,
    population: Population,
    generation: int,
    index: int,
    born: int,
) -> bool:
    """Runs a copy of a state for a stretch. Returns whether it lives on, as the next generation's `born`."""
    net, engine, particles, figures = (
        simulator.net,
        simulator.engine,
        population.particles,
        population.figures,
    )
    side, other = generation % 2, 1 - generation % 2
    afresh = generation == 0 and index == rules.start
    steps, ended, log_ratio = _stretch(
        simulator, tilt, rules, particles.rows[side, index], particles.rows[other, born], afresh
    )
    if engine.status[0].out_of_room:
        return False
    figures[EVENTS] += steps
    figures[STRETCHES] += 1
    figures[CLOCKS] += particles.rows[side, index, 0] + engine.status[0].requests / _REQUESTS_PER_CLOCK
    log_weight, parent = particles.log_weights[side, index] + log_ratio, particles.parents[side, index]
    if engine.meters[simulator.cycle.reward] > 0:
        log_reward = log_weight + math.log(engine.meters[simulator.cycle.reward])
        _earn(engine, population, log_reward, generation)
        _credit(population.family, parent, log_reward)
    settle(engine.times, log_weight)
    settle_profile(engine.shifts, log_weight)
    if ended or in_quiet_set(engine, simulator.quiet, look(net, engine, engine.times, engine.nearness)):
        return False
    store(net, engine, particles.rows[other, born])
    particles.log_weights[other, born], particles.parents[other, born] = log_weight, parent
    particles.log_before[other, born] = particles.log_values[index] - log_ratio
    particles.rarities[other, born] = min(
        particles.rarities[side, index] + engine.status[0].rarity, RARITIES - 1
    )
    return True


@bare_kernel
def evolve(
    simulator: Simulator,
    h: Importance,
    steering: Steering,
    rules: Resampling,
    population: Population,
    alive: int,
) -> None:
    """Runs the `alive` states on the particles' first side, until none is left."""
    engine, particles, family, generation = simulator.engine, population.particles, population.family, 0
    log_floor = -math.inf
    while alive and population.figures[EVENTS] <= rules.step_limit:
        log_total, side = _choose_copies(h, rules, population, generation, alive, log_floor), generation % 2
        if generation == 0 and rules.generations > 0:
            log_floor = log_total - _LOG_LOST_HOPE
        anchoring = generation % rules.anchoring == 0
        recording = anchoring and family.used[ANCHORS] + alive <= len(family.parents)
        born, credit = 0, draw(engine)
        for index in range(alive):
            # Systematic resampling: one random number settles every state's copies.
            credit += particles.wanted[index]
            copies = int(credit)
            credit -= copies
            if recording:
                _record_anchor(h, population, side, index, copies, log_total)
            elif anchoring:
                _credit(
                    family,
                    particles.parents[side, index],
                    particles.log_weights[side, index] + particles.log_values[index],
                )
                particles.parents[side, index] = -1
            if not copies:
                continue
            take_snapshot(population.trail, engine, particles.rows[side, index], generation)
            particles.log_weights[side, index] -= math.log(particles.wanted[index])
            # Beyond the event h promises nothing more.
            short = (
                particles.log_values[index] < rules.log_ceiling
                and particles.bins[index, CAPPED] < len(h.fine) - 1
            )
            tilting = rules.untilted < 1 and (short or (generation == 0 and index == rules.start))
            if tilting and steering.follows_h:
                steer(simulator.net, engine, particles.rows[side, index], steering)
            for _ in range(copies):
                steering.tilt.mode[0] = (
                    (WEIGHED if draw(engine) < rules.untilted else DRAWN) if tilting else OFF
                )
                born += _run_copy(simulator, steering.tilt, rules, population, generation, index, born)
                if engine.status[0].out_of_room:
                    return
        generation, alive = generation + 1, born
    population.figures[UNFINISHED] += alive
