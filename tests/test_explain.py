"""Explanations beside closed forms, the solver, and jobs whose way to the event is known."""

import functools
import json
import math

import numpy as np
import pytest

import distrare as dr
from distrare.cli import invoke
from distrare.input.jobfile import parse_job
from distrare.loop import Shard
from distrare.methods.explaining import tuning
from distrare.methods.explaining.knobs import knobs_of, scaled
from distrare.methods.explaining.observing import Observing
from distrare.methods.pilot import PilotRuns
from distrare.studies.explaining import levers
from scripts.benchmarks.explaining import KNOWN
from tests.truth import case, solve

LOGNORMAL = {"dist": "lognormal", "mean": 0.1, "cv": 0.5}


def job(*nodes, **event):
    classes = {"classes": event.pop("all_classes")} if "all_classes" in event else {}
    return parse_job({"node": list(nodes), "event": event} | classes)


def fixed(value):
    return {"dist": "deterministic", "value": value}


def exponential(mean):
    return {"dist": "exponential", "mean": mean}


@pytest.fixture
def traced(monkeypatch):
    """Explains with no trials, and with the fewest populations."""
    monkeypatch.setattr(levers, "pairs", lambda *arguments: ())
    monkeypatch.setattr(levers, "changes", lambda *arguments: ())
    monkeypatch.setattr(tuning, "BRIEF_TRACING", 0.0)
    monkeypatch.setattr(tuning, "FEWEST_POPULATIONS", 32)
    monkeypatch.setattr(tuning, "SCORE_ERROR", 0.08)
    monkeypatch.setattr(tuning, "LONGEST_ORDINARY_LIFE", 0.0)
    return lambda job, seed=1: dr.explain(job, method="split", rel_error=0.15, seed=seed)


def assert_near(figure, truth, slack=0.0):
    assert abs(figure["value"] - truth) <= 4 * figure["standard_error"] + slack, (figure, truth)


def by_name(result):
    return {each["parameter"]: each for each in result.elasticities}


# Ordinary life.


def ordinary(job):
    state = Observing.begin(job.with_options(max_seconds=5))
    while plan := state.plan():
        shards = (plan.task.simulate(Shard(1, plan.size, n, plan.size)) for n in range(plan.shards))
        state = state.advance(functools.reduce(PilotRuns.merge, shards))
    return state.figures


def test_ordinary_life_of_one_server():
    figures = ordinary(job({"arrival_rate": 700, "service_rate": 1000}, kind="tail", level=50))
    node, delay = figures["nodes"][0], figures["delay"]
    for key, truth in {"utilisation": 0.7, "mean_queue": 0.49 / 0.3, "throughput": 700}.items():
        assert_near(node[key], truth)
    assert_near(delay["mean"], 1 / 300)
    for name, share in {"p50": 0.5, "p90": 0.1, "p99": 0.01}.items():
        assert_near(delay[name], -math.log(share) / 300)
        assert delay[name]["standard_error"] < 0.03 * delay[name]["value"]


def test_ordinary_life_of_a_pool_that_spills():
    """Erlang's formula holds for any law. A fixed time is its own median."""
    pool = {"name": "pool", "arrival_rate": 3, "service": fixed(1), "servers": 4, "capacity": 4}
    spare = {"name": "spare", "service": fixed(1), "servers": "unlimited"}
    figures = ordinary(job(pool | {"when_full": {"spare": 0.75}}, spare, kind="loss", nodes=["pool"]))
    full = 3**4 / 24 / sum(3**n / math.factorial(n) for n in range(5))
    pool, spare = figures["nodes"]
    assert_near(pool["sent_elsewhere"], 0.75 * full)
    assert_near(pool["lost_share"], 0.25 * full)
    assert_near(pool["utilisation"], 3 * (1 - full) / 4)
    assert_near(spare["mean_present"], 3 * 0.75 * full)
    assert_near(figures["delay"]["p50"], 1.0)
    assert spare["utilisation"] is None


def test_ordinary_life_with_retries_and_replicas():
    """Nobody waits, so an attempt times out with the chance 1 / e, and then is made once more."""
    call = {"to": "pod", "timeout": 1, "attempts": 2, "cancel": True}
    client = {"name": "client", "arrival_rate": 2, "servers": "unlimited", "calls": [call]}
    pod = {"name": "pod", "replicas": 3, "servers": 20, "service_rate": 1}
    _, pod = ordinary(job(client, pod, kind="delay", time=1.9, nodes=["client"]))["nodes"]
    late = math.exp(-1)
    assert_near(pod["retry_share"], late / (1 + late))
    assert_near(pod["throughput"], 2 * (1 - late**2))
    assert_near(pod["utilisation"], 2 * (1 + late) * (1 - late) / 60)


def test_every_run_has_a_short_form():
    one = job({"name": "api", "arrival_rate": 0.5, "service_rate": 1}, kind="delay", time=20)
    simulated = dr.estimate(one, method="split", rel_error=0.2, seed=1)
    assert_near(simulated.diagnostics["ordinary"]["nodes"][0]["utilisation"], 0.5)
    assert_near(simulated.diagnostics["ordinary"]["delay"]["p50"], 2 * math.log(2))
    assert "Usual delay" in str(simulated)
    two = job({"name": "api", "arrival_rate": 1, "service_rate": 1, "servers": 2}, level=20)
    assert "api: 50% busy, mean queue 0.333" in str(dr.estimate(two))


# How it happens.

LINE = (
    {"name": "cut", "arrival_rate": 1, "service_rate": 3, "capacity": 15, "routing": {"weld": 1}},
    {"name": "weld", "service_rate": 3, "capacity": 2, "when_full": "block", "routing": {"paint": 1}},
    {"name": "paint", "service_rate": 2, "capacity": 2, "when_full": "block"},
)
STORM = (
    {"name": "client", "arrival_rate": 7, "servers": "unlimited"}
    | {"calls": [{"to": "api", "timeout": 1.5, "attempts": 4}]},
    {"name": "api", "service": LOGNORMAL},
)
RESTART = {"name": "api", "arrival_rate": 500, "service_rate": 1000, "capacity": 30}
WAYS = {
    "blocking": (job(*LINE, kind="loss", nodes=["cut"]), "busy spell", "paint"),
    "storm": (job(*STORM, kind="mean-time", level=60, nodes=["api"]), "retry storm", "api"),
    "restart": (job(RESTART | {"uptime": fixed(600), "downtime": fixed(5)}, kind="loss"), "outage", "api"),
    "heavy pool": (case("fault-heavy-pool"), "long services", "pool"),
}


@pytest.mark.parametrize("name", WAYS)
def test_the_first_way_is_the_true_one(traced, monkeypatch, name):
    monkeypatch.setattr(tuning, "SCORE_ERROR", math.inf)
    asked, kind, node = WAYS[name]
    first = traced(asked).ways[0]
    assert (first["kind"], first["node"]) == (kind, node)
    assert first["share"] > 0.5
    assert node in first["sentence"]


def test_a_late_request_has_a_timeline_and_replicas_are_one_node(traced):
    """With servers to spare, only one long service at a pod can make a request late."""
    calls = ["auth", {"to": "pod", "fan_out": "all"}]
    client = {"name": "client", "arrival_rate": 1, "servers": "unlimited", "calls": calls}
    auth = {"name": "auth", "service": fixed(0.5), "servers": "unlimited"}
    pod = {"name": "pod", "replicas": 3, "service_rate": 5, "servers": 10}
    result = traced(job(client, auth, pod, kind="delay", time=4.5, nodes=["client"]))
    (way,) = result.ways
    assert (way["kind"], way["node"]) == ("slow request", "pod")
    assert "one service of about 21 times the mean at pod" in way["sentence"]
    served = [span for span in way["timeline"] if span["doing"] == "is served"]
    assert (served[0]["node"], served[0]["from"], served[0]["until"]) == (
        "auth",
        pytest.approx(0),
        pytest.approx(0.5),
    )
    assert served[1]["from"] == pytest.approx(0.5)
    assert served[1]["until"] > 4.5
    assert_near(by_name(result)["pod.service"], 20)
    assert_near(by_name(result)["client.arrival_rate"], 0)


# What to change.


def test_known_elasticities_from_paths(traced):
    asked, truths = KNOWN["A held thread"]
    found = by_name(traced(asked))
    for parameter, truth in truths.items():
        assert_near(found[parameter], truth)
        assert found[parameter]["standard_error"] < 0.1 * max(truths.values())


ONE = {"name": "q", "arrival_rate": 0.5, "service_rate": 1}
ERLANG = {"dist": "erlang", "phases": 3, "mean": 1}
RARELY_SLOW = {"dist": "hyperexponential", "probs": [1 - 1e-6, 1e-6], "rates": [1, 0.02]}
DAY = {"at": [0, 30], "values": [0.2, 0.6], "period": 50}
BY_CLASS = {"gold": {"arrival_rate": 0.2}, "bulk": {"arrival_rate": 0.3, "service": {**ERLANG, "mean": 0.8}}}
RETRY = {"name": "c", "arrival_rate": 0.5, "servers": 6, "capacity": 6, "calls": [{"to": "q", "attempts": 2}]}
MIXED = {
    "ages": job({"arrival": {**ERLANG, "mean": 2}, "service": ERLANG}, kind="tail", level=8),
    "a slow start": job(
        ONE | {"arrival_rate": 0.85, "routing": {"r": 1}},
        {"name": "r", "service_rate": 3, "capacity": 6},
        kind="loss",
        nodes=["r"],
    ),
    "overflow": job(ONE | {"routing": {"r": 1}}, {"name": "r", "service": ERLANG}, level=20),
    "within": job(ONE, kind="within", level=15, time=20),
    "a year": job(ONE, kind="within", level=35, time=3e7),
    "mean time": job(
        ONE | {"service_rate": 0.5, "servers": 2, "patience": exponential(9)}, kind="mean-time", level=15
    ),
    "rare failure": job(
        ONE | {"capacity": 30, "uptime": exponential(1e7), "downtime": exponential(10)}, kind="loss"
    ),
    "rare phase": job({"arrival_rate": 0.5, "service": RARELY_SLOW, "capacity": 30}, kind="loss"),
    "bursts": job(
        {
            "arrival": {"dist": "bursts", "rate": 0.3, "burst_rate": 1.5, "burst": 3, "gap": 20},
            "service_rate": 1,
        },
        kind="tail",
        level=30,
    ),
    "a slow sale": job(
        {
            "arrival": {"dist": "bursts", "rate": 0.2, "burst_rate": 0.5, "burst": 1e6, "gap": 1e7},
            "service_rate": 1,
        },
        kind="tail",
        level=20,
    ),
    "classes": job(
        {"service_rate": 1, "discipline": "preemptive", "capacity": 14, "by_class": BY_CLASS},
        kind="loss",
        all_classes=["gold", "bulk"],
    ),
    "sharing": job({"arrival_rate": 0.4, "service": ERLANG, "discipline": "sharing"}, kind="tail", level=14),
    "giving up": job(
        {"arrival_rate": 4, "service_rate": 1, "servers": 16, "patience": exponential(2)}, kind="abandonment"
    ),
    "a day": job(ONE | {"arrival_rate": DAY, "capacity": 16}, kind="loss"),
    "retries": job(RETRY, {"name": "q", "service_rate": 4, "capacity": 4}, kind="failure", nodes=["c"]),
    "delay": job(ONE | {"routing": {"r": 1}}, {"name": "r", "service_rate": 1.2}, kind="delay", time=35),
}


def by_solver(asked, knob, step=1e-3):
    up, down = (
        solve(scaled(asked, knob, math.exp(each)), rel_error=1e-6, method="exact") for each in (step, -step)
    )
    return (up.log_estimate - down.log_estimate) / (2 * step)


@pytest.mark.parametrize("name", ["ages", "rare failure", "overflow"])
def test_scores_beside_the_solver(traced, name):
    assert_scores_are_the_solvers(traced, MIXED[name])


@pytest.mark.parametrize("name", MIXED)
def test_scores_beside_the_solver_on_every_kind_of_job(traced, name):
    assert_scores_are_the_solvers(traced, MIXED[name])


def assert_scores_are_the_solvers(traced, asked):
    found = by_name(traced(asked))
    assert found.keys() == {knob.name for knob in knobs_of(asked)}
    for knob in knobs_of(asked):
        assert_near(found[knob.name], by_solver(asked, knob), 0.01)


def test_the_solver_gives_elasticities_and_changes():
    """The share of the time at 20 or more is the load to the power of 20."""
    idle = {"name": "other", "arrival_rate": 1, "service_rate": 2}
    result = dr.explain(job(ONE, idle, kind="tail", level=20, nodes=["q"]), seed=1, max_seconds=60)
    found, changes = by_name(result), {each["change"]: each["log10_gain"] for each in result.changes}
    assert result.status == "ok"
    for name in ("q.arrival_rate", "q.service"):
        assert_near(found[name], 20)
        assert found[name]["source"] == "solver"
    assert found["other.service"]["value"] == 0
    assert changes["10% faster q"] == pytest.approx(20 * math.log10(1.1))
    assert changes["10% less traffic at q"] == pytest.approx(-20 * math.log10(0.9))
    assert changes["one more server at q"] == pytest.approx(math.log10(0.5**20 / (1.6 * 0.25**20)))
    assert "10% faster q 6.7 times rarer" in " ".join(str(result).split())


def test_a_timeout_has_paired_runs(monkeypatch):
    """Three attempts in a row time out with the chance exp(-3 timeout / mean)."""
    monkeypatch.setattr(levers, "changes", lambda *arguments: ())
    call = {"to": "q", "timeout": 4, "attempts": 3, "cancel": True}
    client = {"name": "c", "arrival_rate": 1, "servers": "unlimited", "calls": [call]}
    asked = job(client, {"name": "q", "service_rate": 1, "servers": "unlimited"}, kind="failure", nodes=["c"])
    result = dr.explain(asked, rel_error=0.15, seed=1)
    found = by_name(result)
    assert found["c.calls.1.timeout"]["source"] == "paired runs"
    assert_near(found["c.calls.1.timeout"], -12)
    assert_near(found["q.service"], 12)
    assert [span["doing"] for span in result.ways[0]["timeline"]].count("times out") == 3


# What the data allow.


def measured(times, **event):
    return job({"arrival_rate": 0.5, "service": {"dist": "empirical", "samples": times.tolist()}}, **event)


@pytest.fixture
def resampled(monkeypatch):
    monkeypatch.setattr(levers, "pairs", lambda *arguments: ())
    monkeypatch.setattr(levers, "changes", lambda *arguments: ())
    monkeypatch.setattr(tuning, "FOR_LEARNING", 0.0)
    monkeypatch.setattr(tuning, "LONGEST_ORDINARY_LIFE", 0.0)
    return lambda job: dr.explain(job, seed=1)


def test_the_wider_interval_is_that_of_the_mean_where_only_the_mean_matters(resampled):
    """A server is busy for the share of the time that is its load."""
    times = np.random.default_rng(1).gamma(2, 0.5, 400)
    result = resampled(measured(times, kind="tail", level=1))
    low, high = result.data_interval
    # The spread of 24 resamples is itself known only to 15%.
    assert math.log(high / low) / 2 == pytest.approx(2.07 * times.std() / times.mean() / 20, rel=0.5)
    assert low < 0.5 < high
    assert not result.to_dict()["data"]["hangs_on_tail"]


def test_it_says_when_the_answer_hangs_on_the_tail(resampled):
    times = np.random.default_rng(1).lognormal(-0.5, 1, 300)
    result = resampled(measured(times, kind="delay", time=100, part="wait"))
    assert result.to_dict()["data"]["hangs_on_tail"]
    assert "longer than any that was measured" in str(result)


# Kept runs, the command and the notebook.


def test_a_kept_run_is_explained_and_keeps_it(traced, tmp_path, capfd):
    first = dr.estimate(WAYS["blocking"][0], method="split", rel_error=0.15, seed=2, out=tmp_path)
    assert invoke(["explain", str(tmp_path), "--json", "--report", str(tmp_path / "own.html")]) == 0
    printed = json.loads(capfd.readouterr().out)
    assert (printed["type"], printed["estimate"]) == ("explanation", first.estimate)
    sizes = [abs(each["value"]) for each in printed["elasticities"]]
    assert len(sizes) == 4
    assert sizes == sorted(sizes, reverse=True)
    kept = dr.load_result(tmp_path)
    assert kept.elasticities == printed["elasticities"] == dr.explain(tmp_path).elasticities
    for page in (tmp_path / "own.html", dr.write_report(tmp_path)):
        assert "paint cannot keep up" in page.read_text()
    for table in ("elasticities", "ways", "ordinary"):
        assert len(kept.to_dataframe(table))
    assert len(kept.plot().axes) == 3
    assert "How it happens" in kept._repr_html_()
    with pytest.raises(dr.InputError, match="another level"):
        dr.explain(tmp_path, level=3)


def test_a_study_is_refused(tmp_path):
    dr.sweep("mm1", "level=10,20", out=tmp_path)
    with pytest.raises(dr.InputError, match="holds a sweep"):
        dr.explain(tmp_path)


def test_an_impossible_event_has_only_ordinary_life(traced):
    result = dr.explain(job({"arrival": fixed(2), "service": fixed(1)}, kind="tail", level=3))
    assert (result.estimate, result.ways, result.elasticities) == (0, [], [])
    assert result.ordinary["nodes"][0]["utilisation"]["value"] == pytest.approx(0.5, abs=1e-3)


def test_every_result_has_a_table_and_a_plot():
    curve = dr.sweep(
        parse_job({"time_unit": "ms", "node": [ONE], "event": {"level": 9}}), "arrival_rate=0.25,0.5"
    )
    assert curve.plot().axes[0].get_xlabel() == "arrival rate of q (per s)"
    assert list(curve.plot().axes[0].lines[0].get_xdata()) == [250, 500]
    results = dr.estimate("mm1"), curve, dr.size("mm1", "level", 1e-9), dr.compare("mm1", ["exact"])
    for result in results:
        assert len(result.to_dataframe())
        assert "<svg" in result.plot()._repr_svg_()
