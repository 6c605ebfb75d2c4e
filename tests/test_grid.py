"""Sweeps of several parameters at once."""

import csv
import io
import itertools
import json
import math

import pytest

import distrare as dr
from distrare.cli import invoke
from distrare.input.grid import axes_of
from distrare.runtime.wire import pack, unpack
from distrare.studies.sweep import begin_sweep
from tests.pretend import played, pretending

QUEUE = dr.tandem(1, [2])


def test_two_flags_sweep_the_grid(tmp_path, capfd):
    (path := tmp_path / "job.toml").write_text(
        '[[node]]\nname = "q"\narrival_rate = 1\nservice_rate = 2\n[event]\nkind = "tail"\nlevel = 5\n'
    )
    vary = ["--vary", "service_rate=2,4", "--vary", "level=3:5"]
    assert invoke(["sweep", str(path), *vary, "--json", "--out", str(tmp_path / "kept")]) == 0
    points, grid = json.loads(capfd.readouterr().out)["points"], list(itertools.product((2, 4), (3, 4, 5)))
    assert [each["setting"] for each in points] == [{"q.service_rate": r, "level": n} for r, n in grid]
    assert [each["estimate"] for each in points] == pytest.approx([r**-n for r, n in grid])
    rows = csv.DictReader(io.StringIO((tmp_path / "kept" / "points.csv").read_text()))
    assert [(int(row["q.service_rate"]), int(row["level"])) for row in rows] == grid
    assert "q.service_rate=4" in dr.write_report(tmp_path / "kept").read_text()


def test_a_time_is_read_off_the_curve_of_its_own_network():
    curve = dr.sweep(dr.delay(QUEUE, 1), {"time": [2, 4], "service_rate": [2, 3]})
    assert curve.parameter == "time"
    truth = [math.exp((1 - each["q1.service_rate"]) * each["time"]) for each in curve.settings]
    assert len(set(curve.estimates.round(9))) == 3
    assert list(curve.estimates) == pytest.approx(truth, rel=1e-6)


def test_a_point_is_checked_once_all_its_values_are_set():
    job = dr.loss(dr.tandem(1, [1], servers=1, capacity=1))
    curve = dr.sweep(job, ["capacity=3", "servers=2,3"])
    assert list(curve.estimates) == pytest.approx([1 / 11, 1 / 16])  # The weights are 1, 1, 1/2 and the last.


def test_a_name_that_is_given_twice_has_both_its_lists():
    assert dr.sweep(dr.tail(QUEUE, 5), ["level=1,2", "level=2,7"]).values == (1, 2, 7)


def test_every_point_of_a_noisy_grid_gets_its_own_answer(monkeypatch):
    pretending(monkeypatch, lambda job: -job.event.level * job.network.nodes[0].servers)
    state = begin_sweep(dr.tail(QUEUE, 5), axes_of({"servers": [1, 2, 3], "level": [2, 5, 7, 11]}))
    curve = unpack(pack(played(state, seed=1).answer()))
    assert (curve.status, len(curve.readings)) == ("ok", 12)
    for each in curve.readings:
        assert each.answer.log_estimate == pytest.approx(-each.others[0] * each.value, abs=0.04)


def test_a_name_stays_text_as_a_heading():
    name = "=<b>x"
    job = dr.tail(dr.network(dr.node(name, arrival_rate=1, service_rate=2)), 5)
    curve = dr.sweep(job, {f"{name}.servers": [1, 2], "level": [3]})
    assert f"'{name}.servers" in next(csv.reader(io.StringIO(curve.to_csv())))


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        (["level=1:40", "servers=1:40"], "at most 1000 points, .* give 1,600"),
        (["level=3", "servers"], "Give the values"),
        (["service_rate=2,3", "arrival_rate=1,2.5"], "At q1.service_rate=2, q1.arrival_rate=2.5: .*unstable"),
        (["patience=1", "patience_rate=2"], "set the same law"),
    ],
)
def test_a_bad_grid_is_refused(vary, words):
    with pytest.raises(dr.InputError, match=words):
        dr.sweep(dr.tail(QUEUE, 5), vary)


def test_no_other_flag_is_dropped_in_silence(capfd):
    assert invoke(["size", "mm1", "--vary", "level", "--vary", "servers", "--target", "1e-3"]) == 2
    assert "A sizing finds one value, but level and servers" in capfd.readouterr().err
    assert invoke(["run", "mm1", "--level", "3", "--level", "4", "--json"]) == 0
    out, err = capfd.readouterr()
    assert json.loads(out)["job"]["event"]["level"] == 4
    assert "--level is given 2 times, and only the last" in err
