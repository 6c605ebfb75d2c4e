"""Who gets the next round, with entrants that follow a script."""

import itertools
from dataclasses import dataclass, replace
from types import SimpleNamespace

import pytest

from distrare.estimation.answer import Answer
from distrare.loop import Plan, Progress
from distrare.methods import catalogue, tuning
from distrare.methods.audit import Audited
from distrare.methods.race import Entrant, Race
from distrare.model.problem import Problem
from tests.toys import JOB

PROBLEM = Problem.of(JOB.with_options(max_seconds=100))
ROUND = SimpleNamespace(transitions=0, seconds=1 - tuning.ROUND_SECONDS)
"""Statistics that make each round cost one nominal second."""


@dataclass(frozen=True)
class Scripted:
    """Learns for some rounds without a forecast, and then samples for some more."""

    name: str
    learning: int = 0
    sampling: int = 1
    status: str = "ok"
    done: int = 0

    @property
    def method(self):
        return self.name.partition(" ")[0]

    def plan(self):
        return Plan(self, 1, 1) if self.done < self.learning + self.sampling else None

    def advance(self, statistics):
        return replace(self, done=self.done + 1)

    def progress(self):
        if self.done < max(self.learning, 1):
            return Progress(self.method, "learning")
        left = self.learning + self.sampling - self.done
        return Progress(self.method, "estimating", None, -3.0, 1 / self.done, remaining_seconds=left)

    def answer(self):
        if self.progress().stage == "learning":
            return Answer.unfinished(self.method)
        status = "budget-exhausted" if self.plan() else self.status
        return Answer(self.method, status, -7.0, 1 / self.done, details={"name": self.name})

    def retarget(self, rel_error):
        return replace(self, sampling=round(1 / rel_error))


@pytest.fixture
def scripts(monkeypatch):
    """First states by method and way. One is taken out when it is launched, so none is launched twice."""
    states = {}
    monkeypatch.setattr(catalogue, "launch", lambda name, problem, measure, way=None: states.pop((name, way)))
    return states


def method(scripts, name, forecast, **script):
    scripts[name, None] = Scripted(name, **script)
    return Entrant(name, PROBLEM, forecast)


def way(scripts, number, reserve=False, **script):
    scripts["ce-state", number] = Scripted(f"ce-state {number}", **script)
    return Entrant("ce-state", PROBLEM, 2.0, number, reserve)


def played(race, rounds=1000):
    """The race at its end, and who ran for how many rounds in a row."""
    names = []
    while (plan := race.plan()) and len(names) < rounds:
        names.append(plan.task.name)
        race = race.advance(ROUND)
    return race, [(name, len(list(turn))) for name, turn in itertools.groupby(names)]


def test_a_quick_first_choice_runs_alone(scripts):
    entrants = method(scripts, "ce-state", 1, learning=2), method(scripts, "split", 0.01)
    race, turns = played(Race.between(entrants, None, "First."))
    assert turns == [("ce-state", 3)] and ("split", None) in scripts
    assert (race.answer().status, race.answer().why) == ("ok", "First.")


def test_a_stalled_learner_costs_less_than_the_winner(scripts):
    entrants = (
        method(scripts, "ce-state", 1, learning=999),
        method(scripts, "split", 500, learning=5, sampling=40),
    )
    race, turns = played(Race.between(entrants, None, "First."))
    assert turns[:2] == [("ce-state", 3), ("split", 5)]
    assert 3 < sum(rounds for name, rounds in turns if name == "ce-state") < 45
    assert race.answer().why == "First. But ce-state would take too long, so split took over."


def test_more_ways_win_a_stalled_method_no_more_time(scripts):
    def wasted(count):
        ways = [way(scripts, number, learning=999) for number in range(count)]
        _, turns = played(Race.between([*ways, method(scripts, "split", 1, sampling=40)], None))
        assert len({name for name, _ in turns}) == count + 1
        return sum(rounds for name, rounds in turns if name != "split")

    assert wasted(3) == wasted(1) > 20


def test_a_waiting_entrant_loses_no_work_and_lends_its_figures(scripts):
    entrants = (
        method(scripts, "ce-state", 1, learning=9, sampling=2),
        method(scripts, "split", 1, sampling=200),
    )
    early, _ = played(Race.between(entrants, None, "First."), rounds=6)
    assert (early.progress().method, early.progress().log10_estimate) == ("ce-state", -3.0)
    assert (early.answer().method, early.answer().status) == ("split", "budget-exhausted")
    assert early.answer().why == "First. The best figure so far is that of split."
    race, turns = played(early)
    assert turns == [("ce-state", 6)] and race.answer().why == "First."


def test_the_race_fails_only_when_all_have_and_shows_the_best(scripts):
    entrants = [
        method(scripts, "reversal", 1, sampling=2, status="unreliable"),
        method(scripts, "exact", 9, status="budget-exhausted"),
        method(scripts, "coupling", 1, status="unreliable"),
    ]
    race, turns = played(Race.between(entrants, None, "First."))
    assert turns == [("reversal", 2), ("coupling", 1), ("exact", 1)]
    assert (race.answer().method, race.answer().status) == ("reversal", "budget-exhausted")
    assert "reversal ended as unreliable and coupling ended as unreliable" in race.answer().why


def test_the_ways_of_a_method_join_the_one_list(scripts):
    ways = way(scripts, 1, status="unreliable"), way(scripts, 0)
    scripts["ce-state", None] = Race.between(ways, None)
    race = Race.between([Entrant("ce-state", PROBLEM), method(scripts, "split", 9)], None, "First.")
    entered = [(each.method, each.way) for each in (race.current, *race.waiting)]
    assert entered == [("ce-state", 1), ("ce-state", 0), ("split", None)]
    race, turns = played(race)
    assert turns == [("ce-state 1", 1), ("ce-state 0", 1)] and race.answer().why == "First."


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ({"learning": 20, "sampling": 40}, [("ce-state 1", 60)]),
        ({"status": "unreliable"}, [("ce-state 1", 1), ("ce-state 2", 4)]),
        ({"sampling": 60}, [("ce-state 1", 1), ("ce-state 2", 4)]),
    ],
    ids=["sound", "failed", "slow"],
)
def test_a_reserve_runs_only_after_a_failed_or_slow_way(scripts, script, expected):
    ways = way(scripts, 1, **script), way(scripts, 2, reserve=True, learning=3)
    race, turns = played(Race.between(ways, None))
    assert turns == expected and (race.answer().status, race.answer().why) == ("ok", None)


@pytest.mark.parametrize("script", [{"sampling": 500}, {"status": "unreliable"}])
def test_a_slow_way_is_taken_up_again_if_its_reserve_is_no_better(scripts, script):
    ways = way(scripts, 1, sampling=60), way(scripts, 2, reserve=True, **script)
    assert played(Race.between(ways, None))[1] == [("ce-state 1", 1), ("ce-state 2", 1), ("ce-state 1", 59)]


def test_the_way_that_won_is_tightened_without_a_new_race(scripts):
    race, _ = played(Race.between([way(scripts, 1), way(scripts, 0)], None))
    assert played(race.retarget(1 / 30))[1] == [("ce-state 1", 29)]


def test_a_begun_run_of_split_becomes_the_second_opinion(scripts, monkeypatch):
    monkeypatch.setattr(Audited, "_appoint", lambda self: Scripted("split afresh"))
    scripts["ce-state", None] = Audited(PROBLEM, Scripted("ce-state", learning=6))
    entrants = Entrant("ce-state", PROBLEM), method(scripts, "split", 1, learning=2, sampling=200)
    race, turns = played(Race.between(entrants, None, "First."))
    rounds = round(2 / PROBLEM.job.run.rel_error)
    assert turns == [("ce-state", 3), ("split", 2), ("ce-state", 4), ("split", rounds)]
    assert race.answer().status == "ok" and race.answer().diagnostics["audit"]["method"] == "split"


@pytest.mark.parametrize(("opinion", "called_up"), [("ok", True), ("unreliable", False)])
def test_a_reserve_inherits_the_second_opinion_if_there_was_one(scripts, opinion, called_up):
    class Refuting(Scripted):
        def answer(self):
            return replace(super().answer(), log_estimate=-70.0)

    auditor = Refuting("split", status=opinion)
    refuted = Audited(PROBLEM, Scripted("ce-state 1", done=1), auditor, retried=True, last_resort=True)
    ways = replace(way(scripts, 1), state=refuted), way(scripts, 2, reserve=True)
    scripts["ce-state", 2] = Audited(PROBLEM, scripts["ce-state", 2])
    race = Race.between(ways, None).advance(ROUND)
    assert race.current.way == (2 if called_up else 1) and (race.plan() is not None) == called_up
    assert race.current.state.splitting == auditor.advance(ROUND)


@pytest.fixture(autouse=True)
def three_seconds_of_head_start(monkeypatch):
    """The scripts' rounds are written to that scale."""
    monkeypatch.setattr("distrare.methods.tuning.HEAD_START", 3.0)
