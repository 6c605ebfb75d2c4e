"""Every method against every plain feature: refused with a reason, or right. See `test_rules` too."""

import functools
import math

import pytest
from scipy import optimize

from distrare.errors import NotApplicableError
from distrare.methods.catalogue import objection
from distrare.methods.certain import certain
from distrare.methods.starting import first_state
from distrare.model import features
from distrare.model.job import Job
from distrare.model.methods import METHODS
from distrare.model.network import Network, Node
from distrare.model.questions import QUESTIONS
from distrare.theory.bounds import impossible
from distrare.theory.reduction import reduced, reduction
from distrare.theory.timetables import is_clockwork
from scripts import feature_table
from tests.clock_truth import disguised, fixed
from tests.dense import Dense, erlang, job_of, mmpp
from tests.dense_times import Lines, within
from tests.truth import RULES, solve, z_score

LEVEL = 5
FIRST = {"arrival_rate": 1, "service_rate": 3}
SECOND = {"service_rate": 2.5}
TWO = [{**FIRST, "routing": {"q2": 0.8}}, {**SECOND, "routing": {"q1": 0.1}}]
SAMPLES = {
    "exponential": ([FIRST], {}),
    "routing": (TWO, {}),
    "servers": ([{**FIRST, "service_rate": 1.5, "servers": 2}], {}),
    "capacity": ([{**TWO[0], "capacity": 2}, TWO[1]], {}),
    "phases": ([{"arrival_rate": 1, "service": erlang(2, 0.4)}], {}),
    "bursts": ([{"arrival": mmpp(0.5, 1, [0.5, 2]), "service_rate": 3}], {}),
    "general": ([{"arrival_rate": 1, "service": erlang(3, 0.4)}], {}),
    "nodes": (TWO, {"nodes": ["q2"]}),
    "start": (TWO, {"start": {"q1": 1, "q2": 1}}),
    "until": (TWO, {"nodes": ["q2"], "start": {"q2": 1}, "until": "nodes-empty"}),
    "part": (TWO, {"part": "wait"}),
}
PAIRS = [
    (feature, kind)
    for feature in SAMPLES
    for kind in sorted(QUESTIONS.keys() - RULES)
    if SAMPLES[feature][1].keys() <= {"nodes", *QUESTIONS[kind].keys}
] + [("offset", "tail")]


@functools.cache
def sample(feature, kind):
    """A small job with the feature, and its answer by a dense solve."""
    if feature == "offset":
        root = optimize.brentq(lambda z: z - math.exp(-1.5 * (1 - z)), 0, 0.99)
        node = {"arrival": {**fixed(1), "offset": 0.3}, "service_rate": 1.5}
        return job_of([node], kind=kind, level=LEVEL), root ** (LEVEL - 1) / 1.5
    nodes, event = SAMPLES[feature]
    if kind == "loss":
        nodes = [{"capacity": LEVEL, **node} for node in nodes]
    asked = {key: value for key, value in (("level", LEVEL), ("time", 2.5)) if key in QUESTIONS[kind].keys}
    job = job_of(nodes, kind=kind, **asked, **event)
    room = 12 if kind == "delay" and len(nodes) > 1 else 20
    cut = job_of([{"capacity": room, **node} for node in nodes], **job.event.model_dump())
    solvers = {"delay": lambda: Lines(cut).delay(explained=False)[0], "within": lambda: within(cut)}
    return disguised(job) if feature == "general" else job, solvers.get(kind, Dense(cut).answer)()


@pytest.mark.parametrize("method", [name for name in METHODS if not METHODS[name].chooses])
@pytest.mark.parametrize(("feature", "kind"), PAIRS)
def test_refused_or_right(feature, kind, method, unaudited):
    job, truth = sample(feature, kind)
    assert {feature, kind} <= job.features
    if not job.features <= METHODS[method].features:
        with pytest.raises(NotApplicableError, match=r"is not made for \w.*; use \w"):
            first_state(job.with_options(method=method))
        return
    answer = solve(job, method=method, rel_error=0.05, max_seconds=300)
    assert answer.status == "ok" or METHODS[method].guesses
    assert (
        abs(z_score(answer, math.log(truth), 3e-3 if kind == "delay" else 1e-5)) < 4.5
        or answer.status != "ok"
    )


def test_every_feature_has_a_sample_and_words():
    listed = frozenset().union(*(method.features for method in METHODS.values()))
    assert listed == set(features.WORDS) == {word for pair in PAIRS for word in pair} | RULES


class Newfangled(Node):
    warp: float | None = None


def with_new_key(*nodes, **event):
    known = job_of(nodes, **event)
    first, *others = known.network.nodes
    network = Network.model_construct(nodes=(Newfangled(**dict(first), warp=2), *others))
    return known, Job.model_construct(network=network, event=known.event)


def test_a_key_that_nobody_has_heard_of_is_refused_by_every_method():
    job = with_new_key(FIRST, level=LEVEL)[1]
    assert all("warp" in objection(name, job) for name in METHODS if name != "auto")
    with pytest.raises(NotApplicableError, match="no method can answer"):
        first_state(job)


def test_and_by_every_theorem():
    known, job = with_new_key({"arrival": fixed(1), "service": fixed(0.5), "capacity": 2}, level=3)
    assert certain(known) and impossible(known) and is_clockwork(known.network)
    assert not (certain(job) or impossible(job) or is_clockwork(job.network))
    known, job = with_new_key(TWO[0], SECOND, kind="tail", level=3, nodes=["q2"])
    assert known.network.is_jackson and len(reduced(known).network.nodes) == 1
    assert not job.network.is_jackson and not job.network.is_markovian and reduced(job) is job
    assert not reduction(job).theorems


def test_the_manual_has_the_present_table():
    assert feature_table.table() in feature_table.PAGE.read_text()
