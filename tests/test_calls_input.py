"""Calls, replicas and the question failure, as users write them."""

import json
import time
import tomllib
from datetime import timedelta
from pathlib import Path

import jsonschema
import numpy as np
import pytest

import distrare as dr
from distrare.input.checks import check_job, doubts
from distrare.input.parsing import parse_job
from distrare.input.schema import job_schema
from distrare.input.writing import job_to_dict
from distrare.runtime.wire import pack, unpack
from distrare.theory.call_traffic import loads_with_every_retry, most_attempts
from scripts.pages import examples

EVERY_KEY = """
time_unit = "ms"

[[node]]
name = "client"
arrival_rate = "100/s"
servers = "unlimited"
holds_server = false

[[node.calls]]
to = "Web_Pod"
dispatch = "shortest"
choices = 2
timeout = "0.3 s"
attempts = 3
backoff = { dist = "empirical", file = "pauses.csv" }
backoff_multiplier = 2
max_backoff = "1 s"
cancel = true
throttle = {}
budget = { share = "25%" }

[[node]]
name = "web pod"
replicas = 3
servers = 8
service_rate = 1
calls = [
  "db",
  { to = ["db", "shard"], fan_out = 2, wait_for = 3, prob = 0.5 },
  { to = "shard", fan_out = "all", hedge = 5, attempts = 2, backoff = "0.002 s" },
]

[[node]]
name = "shard"
replicas = 4
service_rate = 2

[[node]]
name = "db"
service_rate = 2

[event]
kind = "failure"
"""


def client(*calls, **keys):
    return dr.node("client", **{"arrival_rate": 1, "servers": "unlimited", **keys}, calls=calls)


def api(name="api", **keys):
    return dr.node(name, **{"service_rate": 4, **keys})


@pytest.fixture
def every_key(tmp_path):
    (tmp_path / "pauses.csv").write_text("pause_s\n0.01\n0.03\n")
    (tmp_path / "job.toml").write_text(EVERY_KEY)
    return dr.load_job(tmp_path / "job.toml")


def test_every_key_is_read(every_key):
    (first,), (_, quorum, hedged) = (node.calls for node in every_key.network.nodes[:2])
    assert (first.to, first.timeout, first.max_backoff, first.cancel) == (("web pod",), 300, 1000, True)
    assert first.backoff.samples == pytest.approx((10, 30))
    assert (first.throttle.max_tokens, first.budget.share, first.budget.min) == (10, 0.25, 3)
    assert (quorum.fan_out, hedged.fan_out, hedged.hedge, hedged.backoff.value) == (2, "all", 5, 2)


def test_a_job_comes_back_from_every_file(every_key, tmp_path):
    for name, read in (("saved.toml", tomllib.loads), ("saved.json", json.loads)):
        dr.save_job(every_key, tmp_path / name)
        assert dr.load_job(tmp_path / name) == every_key
        jsonschema.Draft7Validator(job_schema()).validate(read((tmp_path / name).read_text()))
    assert unpack(pack(every_key)) == every_key


def test_a_job_without_the_new_keys_is_written_without_them():
    written = job_to_dict(dr.tail(dr.tandem(1, [2]), 5))
    assert written["node"] == [{"name": "q1", "arrival_rate": 1, "service_rate": 2}]


def test_a_call_takes_the_unit_of_the_network_that_it_joins():
    call = dr.call("api", timeout=timedelta(seconds=3), hedge=7, attempts=2, backoff="0.5 s")

    def times(network):
        (call,) = network.nodes[0].calls
        return network.time_unit, call.timeout, call.hedge, call.backoff.value

    in_ms = dr.network(client(call), api(), time_unit="ms")
    assert times(in_ms) == ("ms", 3000, 7, 500)
    assert times(dr.network(in_ms.nodes, time_unit="s")) == pytest.approx(("s", 3, 0.007, 0.5))
    assert times(dr.network(client(call), api())) == ("s", 3, 7, 0.5)
    assert dr.network(client(dr.call("api", timeout="2 min")), api()).time_unit == "s"


def test_a_call_may_be_a_name_a_table_or_built():
    forms = ("api", ["api"], [{"to": ["api"]}], dr.call("api"), [dr.call(["api"], backoff=0, cancel="no")])
    nodes = [dr.node("client", arrival_rate=1, calls=calls) for calls in forms]
    assert all(node == nodes[0] for node in nodes)


BURSTS = {"dist": "mmpp", "rates": [1, 2], "generator": [[-1, 1], [1, -1]]}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"to": "apx"}, 'names the unknown node "apx"'),
        ({"to": ["api", "API"]}, "twice"),
        ({"wait_for": 2}, "wait_for = 2, but only 1 leg"),
        ({"fan_out": "all", "wait_for": 4}, "only 3 legs"),
        ({"hedge": 1}, "hedge but only one attempt"),
        ({"backoff": 1}, "backoff but only one attempt"),
        ({"throttle": {}}, "throttle but only one attempt"),
        ({"budget": {}}, "budget but only one attempt"),
        ({"attempts": 2, "backoff_multiplier": 2}, "backoff_multiplier but no backoff"),
        ({"attempts": 2, "max_backoff": 2}, "max_backoff but no backoff"),
        ({"attempts": 2, "backoff": BURSTS}, "cannot be mmpp"),
        ({"attempts": 2, "backoff": {"dist": "deterministic", "value": 2, "offset": 1}}, "has an offset"),
        ({"fan_out": 2, "dispatch": "shortest"}, "both dispatch and fan_out"),
        ({"choices": 2, "dispatch": "round-robin"}, 'are for dispatch = "shortest"'),
        ({"choices": 4, "dispatch": "shortest"}, "only 3 replicas"),
        ({"attempts": 21}, "at most 20"),
        ({"fan_out": "some"}, '"all"'),
        ({"cancel": 2}, "true or false"),
        ({"timeout": "3/s"}, "is a time"),
        ({"retries": 2}, "give attempts"),
    ],
)
def test_a_wrong_call_is_refused_with_its_place(keys, words):
    with pytest.raises(dr.InputError, match=r'(?i)call 2 of node "client"') as refusal:
        dr.network(client("api", {"to": "api", **keys}), api(replicas=3))
    assert words in str(refusal.value)


def users(**keys):
    return api("users", population=3, routing={"users": 1}, **keys)


def chain(length, **keys):
    calls = [[dr.call(f"n{n}", **keys)] for n in range(length)]
    return [
        client(*calls[0]),
        *(api(f"n{n}", calls=each, servers=50) for n, each in enumerate([*calls[1:], None])),
    ]


@pytest.mark.parametrize(
    ("nodes", "words"),
    [
        (lambda: [client("client")], "calls itself, so the calls form a ring;"),
        (lambda: [client("api"), api(routing={"client": 0.1})], "form a ring;"),
        (lambda: [client("api"), api(capacity=2, when_full={"client": 1})], "form a ring;"),
        (lambda: [client("api"), api(calls="db"), api("db", calls="api")], "can deadlock on its own calls"),
        (lambda: [api(arrival_rate=1, holds_server=False)], "holds_server but no calls"),
        (
            lambda: [
                client("api", holds_server=False, routing={"db": 1}),
                api(),
                api("db", capacity=2, when_full="block"),
            ],
            "leads to a node that blocks",
        ),
        (lambda: [client("users"), users()], "nodes of a population"),
        (lambda: [users(calls="api"), api(calls="db"), api("db", capacity=2)], "can fail"),
        (
            lambda: [users(service_rate=None, calls=dr.call("api", prob=0)), api()],
            "in no time",
        ),
        (lambda: [client("api"), api(), api("api[1]")], "named like a replica"),
        (lambda: [api("a" * 199, arrival_rate=1, replicas=2)], "no room to number"),
        (lambda: [client("api"), api(replicas=1000)], "1,001 nodes"),
        (lambda: [client({"to": ["api", "db"], "fan_out": 501}), api(), api("db")], "1,002 legs"),
        (lambda: chain(17), "17 deep"),
        (lambda: chain(5, attempts=20, timeout=1), "3.37e+06 attempts"),
        (lambda: [client({"to": "api", "fan_out": "all"}), api(replicas=999, calls="api")], "ring"),
    ],
)
def test_a_wrong_service_is_refused_at_once(nodes, words):
    began = time.process_time()
    with pytest.raises(dr.InputError) as refusal:
        dr.network(nodes())
    assert words in str(refusal.value)
    assert time.process_time() - began < 3


@pytest.mark.parametrize(
    "nodes",
    [
        lambda: chain(16),
        lambda: [api(arrival_rate=1), api("api[1]", arrival_rate=1)],
        lambda: [users(calls=["api", "db"]), api(), api("db", arrival_rate=1)],
        lambda: [users(calls=dr.call(["api", "db"], wait_for=1)), api(), api("db", capacity=2)],
        lambda: [client("api", routing={"client": 0.5}), api()],
        lambda: [
            dr.node("in", arrival_rate=1, dispatch="shortest", choices=2, routing=["api"]),
            api(replicas=3),
        ],
    ],
)
def test_what_is_near_a_mistake_is_allowed(nodes):
    assert doubts(dr.tail(dr.network(nodes()), 3)) == []


@pytest.mark.parametrize(
    ("nodes", "load"),
    [
        (lambda: [client("api", arrival_rate=9), api(replicas=2)], 1.125),
        (lambda: [client(dr.call("api", timeout=1), arrival_rate=5), api()], 1.25),
        (lambda: [client(dr.call("api", cancel=True), arrival_rate=5), api()], 1.25),
        (lambda: [client(dr.call("api", fan_out=6, prob=0.8)), api()], 1.2),
        (lambda: [client("api", "api", arrival_rate=2.5, servers=1), api(servers=9)], 1.25),
        (lambda: [client(dr.call("api", timeout=1, cancel=True), arrival_rate=5), api()], None),
        (lambda: [client(dr.call("api", timeout=0.1), arrival_rate=5, servers=1), api(servers=9)], None),
        (lambda: [client("api", arrival_rate=5, servers=1, holds_server=False), api(servers=9)], None),
        (lambda: [client("db", "api", arrival_rate=5), api(), api("db", capacity=1)], None),
        (lambda: [client(dr.call("api", timeout=1, attempts=9), arrival_rate=3), api()], None),
    ],
)
def test_only_a_sure_overload_is_refused(nodes, load):
    job = dr.delay(dr.network(nodes()), 1)
    if load is None:
        assert check_job(job) is job
    else:
        with pytest.raises(dr.InputError, match=f"at least {load}, so the network is unstable"):
            check_job(job)


def test_a_failure_that_cannot_happen_is_refused():
    hedged = dr.network(client(dr.call("api", hedge=1, attempts=2, cancel=True)), api())
    with pytest.raises(dr.InputError, match="Nobody can fail"):
        dr.failure(hedged)
    assert dr.failure(hedged, nodes="api").event.time is None
    assert dr.failure(hedged, 2).event.time == 2
    with pytest.raises(dr.InputError, match="Nobody can fail"):
        dr.failure(dr.network(client(dr.call("api", timeout=1)), api()), nodes="api")


def test_keys_that_never_come_into_play_are_doubted():
    def doubt(**keys):
        (found,) = doubts(
            dr.delay(dr.network(client(dr.call("api", attempts=2, **keys)), api(replicas=2)), 1)
        )
        return found

    assert "the first cannot fail" in doubt()
    assert "never hedges" in doubt(timeout=1, hedge=2)


def test_retries_multiply_at_each_depth():
    network = dr.network(
        client(dr.call("api", timeout=9, attempts=3)),
        api(
            replicas=2,
            holds_server=False,
            calls=dr.call("db", fan_out="all", prob=0.5, timeout=1, attempts=2),
        ),
        api("db", replicas=4, routing={"log": 0.5}),
        api("log", holds_server=False, calls=dr.call("disk", attempts=5)),
        api("disk"),
    )
    lanes = network.unfolded.lanes
    assert most_attempts(lanes) == most_attempts(network.lanes) == 3 * (1 + 4 * 2 * (1 + 1))
    assert network.flows == pytest.approx([1, 1, 2, 1, 1])
    assert network.loads[1:] == pytest.approx([1 / 8, 1 / 8, 1 / 4, 1 / 4])
    assert loads_with_every_retry(lanes)[1:] == pytest.approx(np.array([1.5, 1.5, 3, 3, 3, 3, 6, 6]) / 4)


def test_a_failure_with_a_part_needs_a_time():
    with pytest.raises(dr.InputError, match="add a time"):
        parse_job(
            {"node": [{"arrival_rate": 1, "service_rate": 2}], "event": {"kind": "failure", "part": "wait"}}
        )


def test_the_manual_shows_the_storm_that_is_shipped(tmp_path):
    page = Path(__file__).parents[1] / "docs" / "retry-storms.md"
    (tmp_path / "storm.toml").write_text(examples(page)[0][1])
    assert dr.load_job(tmp_path / "storm.toml") == dr.load_job("retry-storm")
