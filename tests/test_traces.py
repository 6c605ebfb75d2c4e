"""Jobs from traces whose true shape is known."""

import gzip
import json
import random
import tomllib

import numpy as np
import pytest

import distrare as dr
from distrare.cli import invoke
from distrare.input.traces import spans as span_reader
from tests import tracing
from tests.test_exports import garbled, is_clear
from tests.tracing import FORMATS, Span


def fixed(value):
    return {"dist": "deterministic", "value": value}


SHOP = [
    {
        "name": "web",
        "service": fixed(2),
        "calls": ["auth", {"to": "price", "fan_out": 3}, {"to": "db", "prob": 0.5}],
    },
    {"name": "auth", "service": fixed(1)},
    {"name": "price", "service": {"dist": "uniform", "low": 2, "high": 6}},
    {"name": "db", "service": fixed(8)},
]


@pytest.fixture
def imported(tmp_path):
    def imported(requests, format="otlp", **settings):
        found = dr.import_traces(tracing.write(tmp_path / "traces.json", requests, format), **settings)
        return (
            found,
            {node.name: node for node in found.job.network.nodes},
            " ".join(found.to_dict()["left_out"]),
        )

    return imported


def repeated(*spans, count=20):
    """Each span is (id, parent, service, kind, start, end), and perhaps its tags and name."""
    return [
        [
            Span(n, id, parent, service, kind, 100 * n + start, 100 * n + end, *rest)
            for id, parent, service, kind, start, end, *rest in spans
        ]
        for n in range(1, count + 1)
    ]


def shape(node):
    return [(call.to, call.fan_out) for call in node.calls]


@pytest.mark.parametrize("format", FORMATS)
def test_each_format_gives_the_shape_and_the_own_times(imported, format):
    found, nodes, left_out = imported(tracing.traces(SHOP, 400, seed=2), format)
    assert shape(nodes["web"]) == [(("auth",), None), (("price",), 3), (("db",), None)]
    assert [call.prob for call in nodes["web"].calls] == pytest.approx([1, 1, 0.5], abs=0.1)
    means = {name: node.service.mean_time for name, node in nodes.items()}
    assert means == pytest.approx({"web": 2, "auth": 1, "price": 4, "db": 8}, rel=0.04)
    assert nodes["web"].arrival_rate == pytest.approx(0.01, rel=0.2)
    assert (found.job.event.nodes, left_out, found.warnings) == (("web",), "", ())
    # The longest of three uniform times, with or without the database
    assert found.to_dict()["delays"]["p99"]["model"] == pytest.approx(13 + 4 * 0.98 ** (1 / 3), rel=0.01)


def test_retries_show_their_timeout_and_their_pause(imported):
    call = {"to": "slow", "timeout": 10, "attempts": 3, "backoff": fixed(4)}
    job = [
        {"name": "a", "service": fixed(1), "calls": [call]},
        {"name": "slow", "service": {"dist": "exponential", "mean": 8}},
    ]
    _, nodes, left_out = imported(tracing.traces(job, 300))
    (found,) = nodes["a"].calls
    assert (found.timeout, found.attempts, found.backoff.mean_time, found.cancel) == pytest.approx(
        (10, 3, 4, True), rel=1e-3
    )
    assert nodes["a"].service.mean_time == pytest.approx(1, rel=0.01)
    assert "cut short by a timeout" in left_out


def test_the_wire_goes_to_the_caller_and_a_skewed_clock_changes_nothing(imported):
    _, nodes, left_out = imported(
        repeated(
            (1, None, "a", "server", 0, 20), (2, 1, "a", "client", 2, 12), (3, 2, "b", "server", 503, 511)
        )
    )
    assert (nodes["a"].own_time, nodes["b"].own_time, shape(nodes["a"])) == (12, 8, [(("b",), None)])
    assert "20 spans come from a skewed clock" in left_out


def test_without_client_spans_a_skewed_clock_keeps_its_order(imported):
    _, nodes, _ = imported(
        repeated(
            (1, None, "a", "server", 0, 20), (2, 1, "b", "server", -39, -31), (3, 1, "b", "server", -30, -21)
        )
    )
    assert (nodes["a"].own_time, shape(nodes["a"])) == (3, [(("b",), None)] * 2)


@pytest.mark.parametrize("format", FORMATS)
def test_a_database_without_a_tracer_is_a_node_and_inner_spans_are_none(imported, format):
    query = {"db.system": "postgresql"}
    spans = (
        (1, None, "a", "server", 0, 20),
        (2, 1, "a", "internal", 1, 19),
        (3, 2, "a", "client", 2, 9, query),
    )
    _, nodes, _ = imported(repeated(*spans), format)
    assert {name: node.own_time for name, node in nodes.items()} == {"a": 13, "postgresql": 7}


def test_zipkin_may_give_a_client_and_its_server_one_id(imported):
    spans = (1, None, "a", "server", 0, 20), (2, 1, "a", "client", 2, 12), (2, 1, "b", "server", 2, 12)
    _, nodes, _ = imported(repeated(*spans, (3, 2, "b", "client", 3, 7, {"peer.service": "c"})), "zipkin")
    assert {name: node.own_time for name, node in nodes.items()} == {"a": 10, "b": 6, "c": 4}


@pytest.mark.parametrize("kind", ["server", "consumer"])
def test_work_that_outlives_its_sender_is_load_but_no_call(imported, kind):
    _, nodes, left_out = imported(repeated((1, None, "a", "server", 0, 5), (2, 1, "mail", kind, 4, 60)))
    assert (nodes["a"].own_time, nodes["a"].calls, nodes["mail"].arrival_rate) == (5, (), pytest.approx(0.01))
    assert "20 calls are not waited for" in left_out


def test_missing_and_repeated_spans_bias_nothing(imported):
    requests = list(tracing.traces(SHOP, 200))
    for number, lost in enumerate((0, 1, 2) * 10):
        del requests[number][lost]
    _, nodes, left_out = imported([*requests, *requests[-5:]])
    assert nodes["web"].own_time == pytest.approx(2, rel=0.01)
    assert [name for name, node in nodes.items() if node.arrival] == ["web"]
    assert len(nodes) == 4 and all(
        words in left_out for words in ("20 traces lack", "repeat others", "10 calls lack")
    )


def test_an_entry_whose_parent_was_never_exported_is_still_the_entry(imported):
    found, nodes, _ = imported(repeated((1, 99, "a", "server", 0, 9), (2, 1, "b", "server", 1, 5)))
    assert (found.job.event.nodes, nodes["a"].own_time) == (("a",), 5)


def test_a_ring_of_services_is_split_by_depth(imported):
    _, nodes, _ = imported(
        repeated((1, None, "a", "server", 0, 9), (2, 1, "b", "server", 1, 8), (3, 2, "a", "server", 2, 3))
    )
    assert {name: node.own_time for name, node in nodes.items()} == {
        "a at depth 1": 2,
        "b at depth 2": 6,
        "a at depth 3": 1,
    }


def test_legs_of_unlike_numbers_keep_their_loads(imported):
    legs = [(n, 1, name, "server", 1, 5) for n, name in enumerate("bbbc", 2)]
    found, _, _ = imported(repeated((1, None, "a", "server", 0, 9), *legs))
    flows = dict(zip(found.job.network.names, found.job.network.flows / 0.01, strict=True))
    assert (flows["b"], flows["c"], found.to_dict()["delays"]["p50"]["model"]) == pytest.approx((3, 1, 9))


def test_it_asks_for_what_traces_do_not_hold_and_takes_the_answers(imported):
    requests = repeated((1, None, "a", "server", 0, 5))
    assert len(imported(requests)[0].to_dict()["questions"]) == 2
    found, nodes, _ = imported(requests, sampling="10%", servers={"A": 4}, replicas={"a": 2})
    assert (nodes["a"].arrival_rate, nodes["a"].servers, nodes["a"].replicas) == (pytest.approx(0.1), 4, 2)
    assert found.to_dict()["questions"] == []
    assert "unstable" in " ".join(imported(requests, rate="900/s", servers={"a": 1})[0].warnings)
    with pytest.raises(dr.InputError, match='no service "b"'):
        imported(requests, servers={"b": 1})


def test_the_command_writes_a_job_whose_names_stay_text(tmp_path, capsys):
    name = 'a"\n[[node]]\n# <script>$x$ ../\x1b'
    job = [SHOP[0] | {"name": name}, *SHOP[1:]]
    packed, out = tmp_path / "traces.gz", tmp_path / "job.toml"
    packed.write_bytes(gzip.compress(tracing.write(tmp_path / "t", tracing.traces(job, 250)).read_bytes()))
    out.write_text("# mine")
    assert invoke(["import", str(packed), "--out", str(out), "--servers", "db=2"]) == 0
    assert "p99" in (said := capsys.readouterr().out) and "\x1b" not in said
    found = dr.import_traces(packed, servers={"db": 2})
    assert dr.load_job(out) == found.job and len(tomllib.loads(out.read_text())["node"]) == 4
    assert out.stat().st_size < 5000 and (tmp_path / "job.toml.1.bak").read_text() == "# mine"
    assert "<script>" not in found._repr_html_() and len(found.to_dataframe()) == 4
    found.plot().savefig(tmp_path / "delays.svg")
    assert invoke(["import", str(packed), "--out", str(packed)]) == 2


def test_the_model_without_queueing_has_the_delays_of_the_checkout(imported):
    found, nodes, _ = imported(tracing.traces(tracing.checkout(), 1500))
    assert shape(nodes["pod"]) == [(("auth",), None), (("pricing",), 2), (("db",), None)]
    fresh = [trace[0].end - trace[0].start for trace in tracing.traces(tracing.checkout(), 6000, seed=2)]
    model = [each["model"] for each in found.to_dict()["delays"].values()]
    assert model == pytest.approx(np.quantile(fresh, [0.5, 0.99]), rel=0.08)


def test_too_many_spans_are_refused(imported, monkeypatch):
    monkeypatch.setattr(span_reader, "MOST_SPANS", 10)
    with pytest.raises(dr.InputError, match="limit of 10"):
        imported(repeated((1, None, "a", "server", 0, 5)))


def scrambled(value, rng):
    """With one value somewhere replaced."""
    if not isinstance(value, dict | list) or not value or rng.random() < 0.1:
        return rng.choice([None, 0, -1, 1e308, 10**30, "", "x", [], {}, [[]], True, "0000000000000001"])
    key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
    value[key] = scrambled(value[key], rng)
    return value


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("format", FORMATS)
def test_garbled_traces_give_a_job_or_a_clear_error(tmp_path, format, rounds=30):
    rng, path = random.Random(1), tmp_path / "traces.json"
    text = json.dumps(FORMATS[format]([span for trace in tracing.traces(SHOP, 2) for span in trace]))
    for number in range(rounds):
        changed = json.dumps(scrambled(json.loads(text), rng)).encode()
        path.write_bytes(changed if number % 3 else garbled(text.encode(), rng))
        assert is_clear(lambda: str(dr.import_traces(path)))
