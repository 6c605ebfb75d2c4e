"""Sweeps and sizings of a time, sizing against a delay, and what their results show."""

import json
import math
import re

import pytest

import distrare as dr
from distrare.cli import invoke
from distrare.report.page import page
from tests.clock_truth import disguised

MM1 = dr.delay(dr.tandem(0.5, [1]), 5)


def test_a_percentile_with_its_interval():
    result = dr.size(MM1, "time", 1e-9)
    low, high = result.interval
    assert result.status == "ok" and low <= 2 * math.log(1e9) <= high == result.value < 1.01 * low
    assert "the p99.9999999" in str(result) and result.to_dict()["interval"] == [low, high]


def test_a_sampled_percentile():
    result = dr.size(disguised(MM1), "time", 1e-5, method="split", rel_error=0.05, seed=1)
    low, high = result.interval
    assert result.status == "ok" and low <= 2 * math.log(1e5) <= high < 1.06 * low


def test_a_percentile_of_the_wait_may_be_nothing():
    assert dr.size(dr.delay(dr.tandem(2, [1], servers=20), 1, part="wait"), "time", 1e-6).value == 0


def test_the_longest_time_for_which_a_buffer_lasts():
    job = dr.within(dr.tandem(2, [1]), 40, 100)
    result = dr.size(job, "time", 1e-6)
    low, high = (dr.estimate(job, time=time).estimate for time in result.interval)
    assert result.status == "ok" and result.value == result.interval[0] and low <= 1e-6 < high


def test_servers_are_sized_from_an_unstable_job(tmp_path, capsys):
    path = tmp_path / "agents.toml"
    path.write_text(
        '[[node]]\narrival_rate=170\nservice_rate=1\n[event]\nkind="delay"\npart="wait"\ntime=0\n'
    )
    out = str(tmp_path / "run")
    assert invoke(["size", str(path), "--vary", "servers", "--target", "1e-6", "--json", "--out", out]) == 0
    assert json.loads(capsys.readouterr().out)["value"] == 237
    assert dr.resume(out).value == 237


def test_rates_and_capacities_against_a_delay():
    job = dr.delay(dr.tandem(1, [1]), 10)
    assert dr.size(job, "service_rate", math.exp(-20.05)).value == 3.01
    # An arrival who finds k others is late if k + 1 services outlast the time.
    room = dr.size(dr.delay(dr.tandem(1, [1], capacity=3), 20), "capacity", 1e-4)
    assert room.status == "ok" and room.meets.estimate <= 1e-4 < room.misses.estimate
    assert room.misses.job.network.nodes[0].capacity == room.value + 1


def test_a_sweep_reads_its_times_off_one_run():
    result = dr.sweep(disguised(MM1), "time=4:20:4", method="split", rel_error=0.05, seed=2)
    assert result.status == "ok" and sum(point.transitions > 0 for point in result.points) <= 1
    for time, point in zip(result.values, result.points, strict=True):
        assert abs(math.log(point.estimate) + time / 2) < 4 * point.rel_error


def test_times_take_units():
    job = dr.delay(dr.tandem("500/s", ["1000/s"], time_unit="ms"), 1)
    result = dr.sweep(job, "time=10ms,0.04s")
    assert result.values == (10, 40) and result.estimates == pytest.approx(
        [math.exp(-5), math.exp(-20)], rel=1e-5
    )


def test_only_a_time_that_the_event_has_can_vary():
    with pytest.raises(dr.InputError, match="no time to vary; vary its level"):
        dr.sweep("mm1", "time=1,2")


def test_the_summary_and_the_report_explain_a_delay():
    result = dr.estimate(dr.delay(dr.tandem(1, [2, 3], capacity=60), 25))
    text, html = str(result), page(result)
    assert float(re.search(r"p99\.9999 +([\d.]+)", text)[1]) == pytest.approx(math.log(2e6), rel=0.01)
    assert "A late customer at" in text and "The tail of the delay" in html and ">p99.9999<" in html


@pytest.mark.parametrize("method", ["auto", "ce-state", "naive"])
@pytest.mark.parametrize("job", [MM1, dr.within(dr.tandem(1, [2]), 6, 9)])
def test_every_report_can_be_written(job, method):
    assert "<svg" in page(dr.estimate(job, method=method, rel_error=0.2, seed=1))
