"""The Python interface, used as a notebook would."""

import ast
import inspect
import json
import math
from pathlib import Path

import numpy as np
import pytest

import distrare as dr
from distrare.model.job import Options
from tests.truth import assert_right, case, known

ERLANG = {"dist": "erlang", "phases": 2, "rate": 3}


@pytest.fixture(scope="module")
def learned():
    rounds = []
    result = dr.estimate("tandem2", method="ce-state", seed=1, workers=1, progress=rounds.append)
    return result, rounds


def test_every_public_name_resolves_and_is_typed():
    imports = ast.walk(ast.parse(Path(dr.__file__).read_text()))
    typed = {
        alias.name
        for statement in imports
        if isinstance(statement, ast.ImportFrom) and statement.module.startswith("distrare")
        for alias in statement.names
    }
    assert typed == set(dr.__all__)
    assert all(getattr(dr, name).__name__ == name for name in dr.__all__)
    assert set(Options.model_fields) <= set(inspect.signature(dr.estimate).parameters)


def test_every_released_name_and_attribute_is_still_there():
    for name, attributes in json.loads(Path(__file__).with_name("released-names.json").read_text()).items():
        thing = getattr(dr, name)
        fields = {*getattr(thing, "model_fields", ()), *getattr(thing, "__dataclass_fields__", ())}
        assert set(attributes) <= {*dir(thing), *fields}, name


def test_a_network_is_exponential_if_all_its_laws_are():
    assert dr.tandem(1, [2, 3], servers=2, capacity=5).is_exponential
    assert not dr.tandem(1, [2, ERLANG]).is_exponential


def test_built_jobs_equal_those_in_files():
    assert dr.overflow(dr.tandem(0.09, np.array([0.23, 0.227, 0.227, 0.226])), np.int64(50)) == case(
        "tandem4"
    )
    assert dr.mean_time(dr.tandem(1, [2, 2.5]), 40) == case("time-to-overflow")
    assert dr.overflow(dr.tandem(3, [1.5, 2.5, 7], servers=[4, 2, 1]), 60) == case("multi-server")
    erlangs = dr.tandem(1, [ERLANG | {"rate": rate} for rate in (3, 4, 6)], capacity=15)
    assert dr.tail(erlangs, 10, nodes="q3") == case("erlang-tandem-tail")
    bursty = case("bursty-loss")
    nodes = [
        dr.node(
            "q1", arrival=bursty.network.nodes[0].arrival, service_rate=5, capacity=60, routing={"q2": 1}
        ),
        dr.node("q2", service_rate=3, capacity=60),
    ]
    assert dr.loss(dr.network(nodes), nodes=["q2"]) == dr.loss(dr.network(*nodes), nodes={"q2"}) == bursty


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: dr.node("a"), 'node "a" has no service'),
        (lambda: dr.node("a", service_rate=-1), "must be above 0"),
        (lambda: dr.node("a", service=ERLANG | {"phase": 2}), 'did you mean "phases"'),
        (lambda: dr.node("a", service=object()), "must be a table"),
        (lambda: dr.network(), "from 1 to"),
        (lambda: dr.network({"name": "a"}), "made of nodes"),
        (lambda: dr.overflow(dr.tandem(1, [2, 0.5]), 9), '"q2" is unstable'),
        (lambda: dr.tandem(1, [2, 2, 2], servers=[1, 2]), "2 values for 3 nodes"),
        (lambda: dr.overflow("mm1", 5), "must be a network"),
        (lambda: dr.overflow(dr.tandem(1, [2]), math.nan), "level must be a finite"),
        (lambda: dr.loss(dr.tandem(1, [2])), "set a capacity"),
        (lambda: dr.estimate(dr.tandem(1, [2])), "overflow\\(network, level\\)"),
        (lambda: dr.estimate("mm1", method="exakt"), 'did you mean "exact"'),
        (lambda: dr.estimate(case("mm1").with_level(-3)), "level must be at least 1"),
        (lambda: case("mm1").with_options(seed=-1), "run.seed"),
        (lambda: dr.node("a", service={"dist": "empirical", "samples": [1.0, math.nan, 2.0]}), "entry 2"),
        (lambda: dr.estimate("mm1", progress=True), "function"),
        (lambda: dr.estimate("mm1", measure=3), "no measure"),
        (lambda: dr.estimate("md1", method="reversal"), "does not apply"),
        (lambda: dr.load_job("mm1", rel_eror=0.1), 'did you mean "rel_error"'),
        (lambda: dr.submit("mm1", "http://127.0.0.1:1", target=1e-9), "needs --vary"),
    ],
)
def test_mistakes_raise_input_errors(call, words):
    with pytest.raises(dr.InputError, match=words):
        call()


def test_an_estimate_with_its_history(learned):
    result, rounds = learned
    assert_right(result.answer, *known("tandem2", 50))
    low, high = result.confidence_interval()
    assert low < result.estimate < high
    assert tuple(rounds) == result.history
    assert [each.round for each in rounds] == list(range(1, len(rounds) + 1))
    assert rounds[-1].transitions == result.transitions


def test_a_drawn_seed_repeats_the_run():
    first = dr.estimate("tandem2", method="ce-state", workers=1)
    assert 0 <= first.seed < 2**53
    assert dr.estimate(first.job, seed=first.seed, workers=2).estimate == first.estimate


def test_a_measure_is_saved_inspected_and_used_again(learned, tmp_path):
    measure = learned[0].measure
    dr.save_measure(measure, tmp_path / "m")
    loaded = dr.load_measure(tmp_path / "m")
    assert loaded.arrays()
    np.testing.assert_equal(loaded.arrays(), measure.arrays())
    tilt = loaded.tilt([[20, 0], [10, 10]])
    assert tilt.arrival.shape == tilt.service.shape == (2, 2)
    assert (tilt.arrival[:, 0] > 1).all()
    again = dr.estimate("tandem2", level=100, method="ce-state", measure=tmp_path / "m", seed=2, workers=1)
    assert_right(again.answer, *known("tandem2", 100))
    with pytest.raises(dr.InputError, match="2 nodes"):
        dr.estimate("tandem3", measure=loaded)
    with pytest.raises(dr.InputError, match="2 whole numbers"):
        loaded.tilt([1, -1])


def test_a_kept_run_is_loaded_and_tightened(tmp_path):
    first = dr.estimate("tandem2", method="ce-state", seed=3, workers=1, out=tmp_path)
    assert dr.load_result(tmp_path).estimate == first.estimate
    tighter = dr.resume(tmp_path, rel_error=first.rel_error / 2, workers=1)
    assert tighter.rel_error <= first.rel_error / 2
    assert_right(tighter.answer, *known("tandem2", 50))


@pytest.mark.parametrize("name", ["job.toml", "job.json"])
def test_a_saved_job_loads_again(tmp_path, name):
    law = {"dist": "empirical", "samples": np.array([0.1, 0.7])}
    job = dr.tail(dr.tandem(1, [law, ERLANG]), 9, nodes="q2").with_options(seed=4)
    dr.save_job(job, tmp_path / name)
    assert dr.load_job(tmp_path / name) == job
