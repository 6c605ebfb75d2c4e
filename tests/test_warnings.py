"""What `validate` says of bursts, and of rules that never come into play."""

import pytest

import distrare as dr
from distrare.input.checks import doubts
from distrare.results.overview import overview

BURSTS = {"dist": "bursts", "burst_rate": 3, "burst": 10, "gap": 90}


def validated(*nodes):
    found = overview(dr.tail(dr.network(*nodes), 5).with_options(method="naive"))
    return [node["peak_load"] for node in found["nodes"]], found["warnings"]


def test_a_burst_that_overloads_a_node_is_named():
    peaks, (warning,) = validated(dr.node("port", arrival=BURSTS, service_rate=1))
    assert peaks == pytest.approx([3])
    assert warning.startswith('Bursts overload node "port": its mean load is 0.3, but it is 3 during a burst')
    assert "lasts 10 on average, and brings about 20 more customers" in warning


def test_a_burst_that_is_served_is_not():
    assert validated(dr.node("port", arrival=BURSTS, service_rate=2, servers=2)) == (
        [pytest.approx(0.75)],
        [],
    )
    assert validated(dr.node("port", arrival_rate=1, service_rate=2)) == ([None], [])


@pytest.mark.parametrize(("front", "loads"), [(6, [0.5, 1.5]), (1.5, [2, 0.75])])
def test_a_burst_goes_on_as_fast_as_it_is_served(front, loads):
    first = dr.node("front", arrival=BURSTS, service_rate=front, routing={"back": 0.5})
    peaks, (warning,) = validated(first, dr.node("back", service_rate=1))
    assert peaks == pytest.approx(loads)
    assert f'node "{"front" if loads[0] > 1 else "back"}"' in warning


def test_bursts_that_overload_only_together():
    feeds = [dr.node(name, arrival=BURSTS, service_rate=10, routing={"back": 1}) for name in "ab"]
    _, (warning,) = validated(*feeds, dr.node("back", service_rate=4))
    assert "it is 1.5 when the bursts of all arrivals coincide" in warning
    _, (warning,) = validated(dr.node("port", arrival=BURSTS, sources=5, service_rate=7))
    assert "when 3 of the 5 sources" in warning


def test_a_batch_that_cannot_fit():
    _, (warning,) = validated(
        dr.node("port", arrival_rate=0.1, batch={"sizes": [8], "probs": [1]}, service_rate=1, capacity=6)
    )
    assert warning.startswith('A batch of 8 overloads node "port"')


def ranked(discipline, capacity):
    link = dr.node("link", service_rate=1, capacity=capacity, discipline=discipline, by_class=RATES)
    return dr.loss(dr.network(link, classes=list(RATES)), classes="urgent")


RATES = {"urgent": {"arrival_rate": 0.25}, "bulk": {"arrival_rate": 0.75}}


def test_nobody_is_pre_empted_without_a_waiting_room():
    result = dr.estimate(ranked("preemptive", 1))
    assert result.estimate == pytest.approx(0.5)  # Erlang's formula for both classes together.
    assert "nobody is ever pre-empted" in result.warnings[0]
    assert doubts(ranked("preemptive", 2)) == []


def test_a_sweep_names_the_value_that_leaves_no_waiting_room():
    (warning,) = dr.sweep(ranked("preemptive", 2), "capacity", [1, 2]).warnings
    assert warning.startswith("At link.capacity=1: ") and "nobody is ever pre-empted" in warning


def test_other_rules_that_need_a_waiting_room():
    assert "priorities change nothing" in doubts(ranked("priority", 1))[0]
    impatient = dr.node("q", arrival_rate=1, service_rate=1, capacity=1, patience_rate=1)
    assert "nobody ever gives up" in doubts(dr.loss(dr.network(impatient)))[0]
