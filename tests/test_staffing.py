"""Sizing the servers of a job with schedules."""

import csv
import tomllib

import pytest

import distrare as dr
from distrare.report.page import page
from tests.periodic_truth import Pool

STRETCHES = [(8, 1, 2), (2, 4, 2), (6, 2, 2), (8, 0.5, 2)]
TARGET = 1e-3


def pool_with(servers):
    return Pool([(*each[:2], count) for each, count in zip(STRETCHES, servers, strict=True)], 1.0, 24, 0.5)


def worst(servers):
    rewards, costs = pool_with(servers).by_stretch("abandonment")
    return (rewards / costs).max()


def job_of(**keys):
    return dr.abandonment(dr.network(dr.node("desk", **pool_with([2] * 4).node() | keys), time_unit="h"))


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("staffing")
    return dr.size(job_of(), "desk.servers", TARGET, method="exact", out=folder), folder


def test_a_solved_plan_meets_the_target_and_cannot_spare_a_server(solved):
    result, servers = solved[0], solved[0].value["values"]
    assert result.status == "ok" and worst(servers) <= TARGET
    for stretch in range(4):
        assert worst([count - (place == stretch) for place, count in enumerate(servers)]) > TARGET
    assert result.estimate == pytest.approx(pool_with(servers).long_run("abandonment"), rel=1e-5)


def test_a_sampled_plan_meets_it_with_few_more_hours(solved):
    result = dr.size(job_of(servers=9), "desk.servers", TARGET, method="split", seed=1)
    assert result.status == "ok" and worst(result.value["values"]) <= TARGET
    assert result.server_time <= 1.1 * solved[0].server_time


def test_the_plan_can_be_pasted_exported_and_reopened(solved):
    result, folder = solved
    (line,) = [note for note in result.summary().notes if note.startswith("servers =")]
    assert '"10:00"' in line and job_of(**tomllib.loads(line)) == result.planned.model_copy(
        update={"run": job_of().run}
    )
    rows = list(csv.DictReader(result.to_csv().splitlines()))
    assert [int(row["servers"]) for row in rows] == result.value["values"] and float(rows[1]["from"]) == 8
    assert dr.load_result(folder).to_dict()["stretches"] == result.to_dict()["stretches"]
    assert "Through the period" in page(result) and "08:00 to 10:00" in page(result)


def test_a_job_that_is_overloaded_as_it_stands_can_be_staffed():
    keys = pool_with([1] * 4).node() | {"capacity": None, "patience_rate": None}
    job = dr.delay(dr.network(dr.node("desk", **keys)), 0.5, part="wait")
    result = dr.size(job, "desk.servers", 0.05, seed=1)
    assert result.status == "ok" and all(row["estimate"] < 0.05 for row in result.to_dict()["stretches"])


def test_bounds_that_allow_no_plan_say_where():
    result = dr.size(job_of(), "desk.servers=1:6", TARGET, method="exact")
    assert result.status != "ok" and result.value is None and "08:00 to 10:00" in result.warnings[0]


def test_a_plan_that_meets_its_target_because_all_give_up_says_so():
    result = dr.size(dr.loss(job_of().network), "desk.servers", TARGET, method="exact")
    assert any("looks better than it is" in warning for warning in result.warnings)
