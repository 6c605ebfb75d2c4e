"""An answer that leaves out those who are lost or give up says how many they are."""

import csv
import io
import json
import math
from dataclasses import replace

import numpy as np
import pytest

import distrare as dr
from distrare.cli import invoke
from distrare.estimation.answer import Answer
from distrare.input.writing import job_to_toml
from distrare.loop import Plan, Progress
from distrare.results.of_run import result_of
from distrare.runtime.driver import Run
from distrare.runtime.wire import pack, unpack
from distrare.studies.counting import Counting


def line(**keys):
    return dr.network(dr.node("agents", **{"arrival_rate": 3, "service_rate": 1, "servers": 4, **keys}))


def unserved(servers, capacity=200, patience_rate=0.0, arrival_rate=3):
    """Of `line`, from its birth-death chain: what the servers do not get through."""
    counts = np.arange(capacity + 1)
    busy = np.minimum(counts, servers)
    weights = np.cumprod([1, *(arrival_rate / (busy + patience_rate * (counts - busy))[1:])])
    return 1 - weights @ busy / weights.sum() / arrival_rate


def test_sizing_against_a_delay_warns_of_those_who_give_up(tmp_path, capfd):
    path = tmp_path / "line.toml"
    path.write_text(job_to_toml(dr.delay(line(patience_rate=2, capacity=12), 3, part="wait")))
    command = ["size", str(path), "--vary", "servers", "--target", "1%", "--out", str(tmp_path / "kept")]
    assert invoke([*command, "--json"]) == 0
    found, truth = json.loads(capfd.readouterr().out), unserved(1, 12, 2)
    assert found["value"] == 1
    assert found["meets"]["unserved_share"] == pytest.approx(truth, rel=1e-6)
    (warning,) = found["warnings"]
    assert f"{100 * truth:.1f}% of the customers are lost or give up, which is above the target" in warning
    assert 'size against kind = "abandonment" and kind = "loss" too' in warning
    kept = dr.load_result(tmp_path / "kept")
    assert warning in str(kept)
    assert "share of customers unserved" in dr.write_report(kept, tmp_path / "page.html").read_text()


@pytest.mark.parametrize(
    ("job", "keys"),
    [
        (dr.tail(line(capacity=8), 8), {"capacity": 8}),
        (dr.overflow(line(patience_rate=2), 12), {"patience_rate": 2}),
        (dr.loss(line(capacity=8, patience_rate=2)), {"capacity": 8, "patience_rate": 2}),
        (dr.abandonment(line(capacity=5, patience_rate=0.01)), {"capacity": 5, "patience_rate": 0.01}),
    ],
    ids=lambda each: each.event.kind if isinstance(each, dr.Job) else "",
)
def test_every_question_gets_the_share_and_the_warning(job, keys):
    found = dr.size(job, "servers=1:5", 0.01 if job.event.kind != "tail" else 0.1, seed=1)
    truth = unserved(found.value, **keys)
    assert found.meets.unserved_share == pytest.approx(truth, rel=1e-6)
    assert any("above the target" in each for each in found.warnings) == (truth > found.target)
    assert "unserved" in found.summary().header


def test_a_share_under_the_target_is_shown_and_not_warned_of():
    found = dr.size(dr.delay(line(capacity=30), 0, part="wait"), "servers", 0.01)
    assert (found.status, found.value, found.warnings) == ("ok", 9, ())
    assert 0 < found.meets.unserved_share < 1e-9


def test_nothing_is_said_where_the_answer_leaves_nobody_out():
    for job in (dr.loss(line(capacity=6)), dr.tail(line(), 10)):
        curve = dr.sweep(job, "servers", [4, 5])
        assert (curve.status, curve.warnings) == ("ok", ())
        assert "unserved" not in str(curve) + curve.to_csv()


def test_a_sweep_shows_the_share_at_each_point():
    curve = dr.sweep(dr.tail(line(capacity=6), 6), "servers", [1, 3])
    shares = [float(row["unserved_share"]) for row in csv.DictReader(io.StringIO(curve.to_csv()))]
    assert shares == pytest.approx([unserved(1, 6), unserved(3, 6)], rel=1e-6)
    assert curve.warnings[0].startswith(f"At every point, up to {100 * shares[0]:.1f}% of the customers")
    assert pack(unpack(pack(curve.curve))) == pack(curve.curve)


def test_shedding_customers_at_a_varied_node_that_is_not_watched_counts():
    front = dr.node("front", arrival_rate=3, service_rate=1, servers=1, capacity=1, routing={"back": 1})
    job = dr.tail(dr.network(front, dr.node("back", service_rate=4)), 10, nodes="back")
    found = dr.size(job, "front.servers=1:4", 1e-3, method="exact")
    assert found.meets.unserved_share == pytest.approx(unserved(found.value, found.value), rel=1e-6)
    assert any('at "front" are lost or give up, which is above' in each for each in found.warnings)


def test_a_simulated_share_has_an_error_that_holds():
    job = dr.delay(line(capacity=7), 0.5, part="wait")
    found = dr.estimate(job, method="naive", rel_error=0.05, seed=1, workers=1).to_dict()
    assert 0 < found["unserved_rel_error"] <= 0.1
    assert found["unserved_share"] == pytest.approx(unserved(4, 7), rel=4 * found["unserved_rel_error"])


class Stub:
    """A state that says `ok`, as one does while its second opinion is still at work."""

    def __init__(self, working):
        self.working = working

    def plan(self):
        return Plan(None, 1, 1) if self.working else None

    def progress(self):
        return Progress("split", "auditing")

    def answer(self):
        return Answer("split", "ok", math.log(1e-6), 0.01)


def test_time_that_runs_out_spares_only_an_answer_that_is_final():
    job = dr.delay(line(capacity=7), 20)

    def stopped(state):
        return result_of(replace(Run(state, 1), stopped="budget-exhausted"), job)

    assert stopped(Stub(True)).status == stopped(Counting(job, Stub(True))).status == "budget-exhausted"
    final = stopped(Counting(job, Stub(False), aside=Stub(True)))
    assert (final.status, final.unserved_share) == ("ok", None)
    assert "could not be settled" in final.warnings[0]
