"""Everyone who enters the watched nodes counts in a delay, wherever they go afterwards."""

import math

import pytest

from distrare.input.parsing import parse_job
from tests.dense_rules import Rules
from tests.truth import assert_right, solve

DB = {"name": "db", "service_rate": 2, "capacity": 25}
CACHE = {"name": "cache", "service_rate": 100, "capacity": 2}
FRONT = {"name": "front", "routing": {"db": 0.1, "cache": 0.9}}
FED = FRONT | {"arrival_rate": 10}
AROUND = {
    "they leave": [FED | {"routing": {"db": 0.1}}],
    "to a cache": [FED, CACHE],
    "to a cache that loses most": [FED, CACHE | {"service_rate": 1}],
    "through an unwatched hop": [FED, {"name": "cache", "routing": {"far": 0.5}}, CACHE | {"name": "far"}],
    "after a node upstream": [
        {"name": "wire", "arrival_rate": 10, "service_rate": 1e3, "capacity": 3, "routing": {"front": 1}},
        FRONT,
        CACHE,
    ],
}


def bypass(name):
    event = {"kind": "delay", "time": 3, "nodes": ["front", "db"]}
    return parse_job({"node": [*AROUND[name], DB], "event": event})


LOG_TRUTH = math.log(0.1) - 3
"""One in ten goes to the database, an M/M/1 queue whose delay is exponential with rate 2 - 1."""


@pytest.mark.parametrize("name", AROUND)
def test_the_solver_and_the_dense_chain_count_those_who_pass_in_no_time(name):
    assert solve(bypass(name), method="exact").log_estimate == pytest.approx(LOG_TRUTH, abs=1e-4)
    if name != "after a node upstream":
        assert math.log(Rules(bypass(name)).answer()) == pytest.approx(LOG_TRUTH, abs=1e-4)


@pytest.mark.parametrize("name", AROUND)
@pytest.mark.parametrize("method", ["naive", "split"])
def test_simulation_counts_them_too(name, method):
    assert_right(solve(bypass(name), method=method, rel_error=0.1), LOG_TRUTH)
