"""Writing down the rules: what is refused, what is kept, and what `validate`, studies and the report show."""

import json
import math

import jsonschema
import numpy as np
import pytest
from scipy import linalg

import distrare as dr
from distrare.input.parameter import Parameter
from distrare.input.parsing import parse_job
from distrare.input.schema import job_schema
from distrare.input.writing import job_to_dict
from distrare.model.distributions import Exponential, PhaseType
from distrare.model.node import ClassKeys, Node
from distrare.report.diagram import diagram
from distrare.results.overview import overview, overview_summary
from distrare.runtime import wire
from tests.test_rules import MODELS, NETWORKS
from tests.truth import case

FED = {"name": "a", "arrival_rate": 1, "service_rate": 2}
NEXT = {"name": "b", "service_rate": 2}
ONCE = {"dist": "deterministic", "value": 9}
RING = [{"name": "a", "population": 2, "service_rate": 1, "routing": {"b": 1}}, {**NEXT, "routing": {"a": 1}}]
DEALER = {"name": "d", "arrival_rate": 1, "dispatch": "shortest", "routing": ["b"]}


@pytest.mark.parametrize(
    ("nodes", "more", "words"),
    [
        ([{**FED, "when_full": "block"}], {}, "when_full but no capacity"),
        ([{**FED, "uptime": ONCE}], {}, "uptime but no downtime"),
        ([{**FED, "choices": 2}], {}, "choices but no dispatch"),
        ([{**FED, "patience": ONCE, "patience_rate": 1}], {}, "both patience and patience_rate"),
        ([{**FED, "servers": "unlimited", "patience": ONCE}], {}, "servers.*and patience"),
        ([{**FED, "servers": "unlimited", "discipline": "sharing"}], {}, "servers.*and discipline"),
        ([{**FED, "servers": "unlimted"}], {}, 'did you mean "unlimited"'),
        ([{**FED, "discipline": "priority"}], {}, "discipline.*no classes"),
        ([{**FED, "by_class": {"bulc": {"service_rate": 1}}}], {"classes": ["bulk"]}, 'did you mean "bulk"'),
        ([{**FED, "by_class": {"x": {"servers": 2}}}], {"classes": ["x"]}, "holds for every class"),
        ([{**FED, "batch": {"sizes": [1, 2], "probs": [1]}}], {}, "2 sizes and 1 probs"),
        ([{**FED, "batch": {"sizes": [3], "probs": [1]}}], {}, "at least 1.5.*unstable"),
        ([{**FED, "uptime": ONCE, "downtime": {**ONCE, "value": 27}}], {}, "at least 2.*unstable"),
        ([{**FED, "arrival_rate": None, "arrival": ONCE, "sources": 2}], {}, "keep their phases"),
        ([{**FED, "routing": ["a"]}], {}, "not a list.*dispatch"),
        ([{**DEALER, "routing": {"b": 1}}, NEXT], {}, "probabilities, but dispatch"),
        ([{**DEALER, "choices": 2}, NEXT], {}, "choices.*routing lists 1"),
        ([{**DEALER, "capacity": 2}, NEXT], {}, "capacity but no service"),
        (
            [{**DEALER, "arrival_rate": 5, "routing": ["b", "c"]}, NEXT, {**NEXT, "name": "c"}],
            {},
            '"b" and "c" is at least 1.25',
        ),
        ([DEALER, {**NEXT, "capacity": 2, "when_full": {"d": 1}}], {}, "in no time"),
        ([RING[0], NEXT], {}, "population.*routing that sums to less"),
        ([RING[0], {**RING[1], "patience_rate": 1}], {}, "population.*patience"),
        ([RING[0], {**RING[1], "capacity": 1}], {}, "population.*capacity that loses"),
        ([RING[0], {**RING[1], "arrival_rate": 1}], {}, "population.*arrivals"),
        (RING, {"event": {"level": 2, "nodes": ["b"]}}, "never empties"),
        (RING, {"event": {"kind": "delay", "time": 1}}, "from elsewhere"),
        (RING, {"event": {"kind": "within", "level": 2, "time": 1, "start": {"b": 1}}}, "places 1 customers"),
        ([FED], {"event": {"kind": "abandonment"}}, "Nobody can give up"),
        ([FED], {"event": {"level": 3, "classes": ["x"]}}, "unknown class"),
        (
            [{**FED, "routing": {"b": 1}}, {**NEXT, "capacity": 1, "when_full": "block"}],
            {"event": {"kind": "loss"}},
            "Nobody can be lost",
        ),
        (
            [
                {
                    **FED,
                    "service_rate": None,
                    "service": {"dist": "phase-type", "initial": [1, 0], "generator": [[-1, 1], [1, -1]]},
                }
            ],
            {},
            "never ends",
        ),
    ],
)
def test_contradictions_are_named(nodes, more, words):
    with pytest.raises(dr.InputError, match=words):
        parse_job({"node": nodes, "event": {"kind": "tail", "level": 2}, **more})


def test_a_ring_that_its_population_cannot_fill_has_no_deadlock():
    def ring(population):
        first, second = ({**each, "capacity": 2, "when_full": "block"} for each in RING)
        nodes = [{**first, "population": 2}, {**second, "population": population - 2}]
        return parse_job({"node": nodes, "event": {"kind": "tail", "level": 2, "nodes": ["a"]}})

    assert dr.estimate(ring(3)).status == "ok"
    with pytest.raises(dr.InputError, match="deadlock"):
        ring(4)


@pytest.mark.parametrize(
    "job", [*map(case, MODELS), *(dr.tail(each, 2) for each in NETWORKS.values())], ids=repr
)
def test_a_job_survives_files_and_the_wire_and_is_described(job, tmp_path):
    dr.save_job(job, tmp_path / "job.toml")
    assert dr.load_job(tmp_path / "job.toml") == job == wire.unpack(wire.pack(job))
    jsonschema.validate(job_to_dict(job), job_schema())
    found = json.loads(json.dumps(overview(job), allow_nan=False))
    assert any(node["rules"] for node in found["nodes"]) and overview_summary(found).rows


def test_classes_take_units_and_may_lack_the_nodes_laws():
    by_class = {"Lo": {"arrival_rate": 0, "service_rate": "2/s"}}
    node = dr.node(
        "a", arrival_rate="1/s", service_rate=0.004, patience={**ONCE, "value": "2 s"}, by_class=by_class
    )
    job = dr.abandonment(dr.network(node, time_unit="ms", classes=["hi", "lo"]))
    high, low = job.network.lanes.nodes
    assert (high.arrival.rate, low.arrival, low.service.rate, low.patience.value) == (
        0.001,
        None,
        0.002,
        2000,
    )
    assert parse_job(job_to_dict(job)) == job


@pytest.mark.parametrize(
    ("name", "vary", "target", "sign"),
    [
        ("closed", "users.population", 1e-6, 1),
        ("abandonment", "patience", 1e-9, -1),
        ("sources", "sources", 1e-12, 1),
    ],
)
def test_sizing_finds_the_edge(name, vary, target, sign):
    job = case(f"model-{name}", method="exact")
    value = dr.size(job, vary, target).value
    beyond = value + 1 if sign > 0 else value / 1.02
    meets, misses = (
        dr.estimate(Parameter.named(job, vary).applied(job, each)).estimate for each in (value, beyond)
    )
    assert meets <= target < misses


def test_a_key_of_one_class_is_varied_by_name():
    job = case("model-preemptive")
    with pytest.raises(dr.InputError, match=r"link\.urgent\.arrival_rate"):
        Parameter.named(job, "arrival_rate")
    changed = Parameter.named(job, "link.bulk.arrival_rate").applied(job, 0.1)
    assert changed.network.lanes.arrival_rates.tolist() == pytest.approx([0.6, 0.1])


@pytest.mark.parametrize(("name", "words"), [("balancer", "shortest of 2"), ("closed", "a population of 3")])
def test_the_report_shows_the_rules(name, words, tmp_path):
    dr.write_report(
        dr.estimate(dr.loss(NETWORKS[name]), method="split", rel_error=0.1, seed=1), tmp_path / "r.html"
    )
    assert words in (tmp_path / "r.html").read_text()


def test_the_diagram_shows_overflow_blocking_and_arrivals_by_class():
    web, line, port = map(dr.load_job, ("web-retries", "production-line", "priority-switch"))
    assert all(words in diagram(web) for words in ("web to backoff: 0.9 when full", '"5 4"', "no queue"))
    assert diagram(line).count(' width="5"') == 2 * 2
    assert "<polygon" in diagram(port) and "/s" in diagram(port)


def test_phase_type_quantiles_in_both_tails():
    generator = np.array([[-5, 3, 1], [0.5, -1, 0], [0, 0, -0.3]])
    law = PhaseType(initial=(0.7, 0.3, 0), generator=generator.tolist())
    hazards = np.array([0.01, 0.4, 0.6, 3, 60, 500])
    survival = [
        np.array(law.initial) @ linalg.expm(generator * time).sum(axis=1) for time in law.time_at(hazards)
    ]
    assert -np.log(survival) == pytest.approx(hazards, rel=1e-9)
    assert law.time_at(np.array([1e-18]))[0] == pytest.approx(1e-18 / (0.7 + 0.3 * 0.5), rel=1e-9)


@pytest.mark.parametrize("method", ["auto", "exact", "ce-state", "split"])
def test_a_phase_type_law_in_a_plain_network(method, unaudited):
    """An exponential law in disguise: each phase ends at the rate 2."""
    law = {"dist": "phase-type", "initial": [0.5, 0.5], "generator": [[-3, 1], [4, -6]]}
    result = dr.estimate(dr.tail(dr.tandem(1, [law]), 12), method=method, rel_error=0.05, seed=1)
    assert abs(math.log(result.estimate * 2**12)) < 4 * result.rel_error + 1e-9


@pytest.mark.parametrize("part", [Node, ClassKeys])
def test_every_key_that_takes_a_law_is_among_the_own_laws(part):
    keys = [key for key, field in part.model_fields.items() if "Exponential" in str(field.annotation)]
    made = part.model_construct(**dict.fromkeys(keys, Exponential(rate=1)))
    assert "service" in keys and sorted(made.own_laws) == sorted(keys)
