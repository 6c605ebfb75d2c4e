"""Schedules as they are written, read from files, and taken from Ciw."""

import datetime
import logging

import ciw
import jsonschema
import numpy as np
import pytest

import distrare as dr
from distrare.input.checks import doubts
from distrare.input.jobfile import parse_job
from distrare.input.parameter import Parameter
from distrare.input.schema import job_schema
from distrare.input.writing import job_to_dict
from distrare.runtime import wire

RATES = {"at": [0, 6], "values": [1, 2], "period": 10}
ONCE = {"at": [0, 6], "values": [1, 2]}
FIXED = {"dist": "deterministic", "value": 3}


def job_of(keys=(), event=(), **top):
    node = {"name": "a", "arrival_rate": RATES, "service_rate": 3} | dict(keys)
    return parse_job({"node": [node], "event": {"kind": "tail", "level": 5} | dict(event), **top})


@pytest.mark.parametrize(
    ("keys", "event", "words"),
    [
        (
            {"arrival_rate": RATES | {"at": [6, 0]}},
            {},
            'times of arrival_rate of node "a" are out of order: entry 2',
        ),
        (
            {"servers": RATES | {"at": [6, 10]}},
            {},
            'Entry 2 of servers.at of node "a" is not under the period',
        ),
        ({"arrival_rate": RATES | {"values": [1]}}, {}, "2 times and 1 values"),
        ({"arrival_rate": RATES | {"values": [0, 0]}}, {}, "Every value"),
        ({"arrival_rate": RATES | {"values": [1, -2]}}, {}, "entry 2 of arrival_rate.values"),
        ({"arrival_rate": RATES | {"values": [1, "2 s"]}}, {}, "is a rate, but"),
        ({"servers": RATES | {"values": [1, 2.5]}}, {}, "whole number"),
        ({"servers": RATES, "capacity": 1}, {}, "under its 2 servers"),
        (
            {"arrival_rate": RATES | {"at": ["00:00", "00:01"], "period": "1 h"}},
            {},
            "neither a day nor a week",
        ),
        ({"arrival_rate": RATES | {"at": ["Mun 00:00", 1]}}, {}, "not a day of the week"),
        ({"arrival_rate": RATES | {"step": 1}}, {}, "a step but no file"),
        ({"arrival_rate": {"file": "none.csv", "period": 5}}, {}, "is not there"),
        ({"arrival_rate": {"at": [1, 6], "values": [1, 2]}}, {}, "start it at 0"),
        ({"arrival_rate": ONCE}, {}, 'the arrival_rate of node "a" has no period, so there is no long run'),
        ({"arrival_rate": RATES | {"values": [1, 7]}}, {}, "over the period as a whole"),
        ({"servers": RATES | {"values": [0, 1]}}, {}, "over the period as a whole"),
        ({"servers": RATES | {"period": 7}}, {}, "does not go evenly"),
        ({"servers": {"at": [0, 1e-5], "values": [1, 2], "period": 1e-4}}, {}, "over the limit of 50,000"),
        ({"arrival_rate": {"at": list(range(50_001)), "values": [1]}}, {}, "over the limit of 50,000"),
        ({"uptime": FIXED, "downtime": FIXED, "servers": 3}, {}, "do not fit the period"),
        ({}, {"window": [5, 11]}, "reaches past the period of 10"),
        ({}, {"window": [5, 5]}, "is empty"),
        ({}, {"window": [5]}, "give at least 2"),
        ({"arrival_rate": 1}, {"window": [1, 5]}, "no node has a schedule"),
        ({}, {"kind": "mean-time", "window": [1, 5]}, "long-run shares only"),
        (
            {"arrival_rate": RATES | {"values": [0, 2]}},
            {"kind": "delay", "level": None, "time": 1, "window": [1, 5]},
            "Nobody arrives",
        ),
        ({}, {"kind": "overflow"}, "A busy period is not the same at all times"),
        ({}, {"start": "steady"}, "within events only"),
        ({}, {"kind": "within", "time": 1, "start": "stedy"}, '"steady"'),
        (
            {"arrival_rate": ONCE | {"values": [4, 1]}},
            {"kind": "within", "time": 1, "start": "steady"},
            "first values",
        ),
        ({}, {"weights": RATES}, "unknown key"),
    ],
)
def test_bad_input(keys, event, words):
    with pytest.raises(dr.InputError) as error:
        job_of(keys, event)
    assert words in str(error.value)


def test_a_stretch_may_be_overloaded_and_a_week_in_minutes_fits():
    assert job_of({"arrival_rate": RATES | {"values": [1, 5]}}).network.loads[0] == pytest.approx(2.6 / 3)
    week = {"at": list(range(10080)), "values": [1, 2] * 5040, "period": "1 week"}
    assert job_of({"arrival_rate": week}, time_unit="min").network.arrival_rates[0] == 1.5


def test_times_of_day_and_rates_take_the_unit_of_the_network():
    rates = {"at": ["Mon 00:00", "tuesday 8:30"], "values": ["30/h", 2], "period": "7 d"}
    shifts = {"at": [datetime.time(6), "18:00"], "values": [3, 0], "period": datetime.timedelta(days=1)}
    network = dr.network(dr.node("a", arrival_rate=rates, servers=shifts, service_rate=9), time_unit="min")
    job = dr.tail(network, 5, window=["Sun 22:00", "Mon 06:00"])
    data = job_to_dict(job)
    assert data["node"][0]["arrival_rate"] == {"at": [0, 1950], "values": [0.5, 2], "period": 10080}
    assert data["node"][0]["servers"] == {"at": [360, 1080], "values": [3, 0], "period": 1440}
    assert job.question.words.endswith("from Sun 22:00 to Mon 06:00")
    in_hours = dr.network(network.nodes, time_unit="h").nodes[0]
    assert in_hours.arrival_schedule.values == pytest.approx((30, 120)) and in_hours.server_schedule.at == (
        6,
        18,
    )
    jsonschema.Draft7Validator(job_schema()).validate(data)
    assert parse_job(data) == job == wire.unpack(wire.pack(job))


def test_a_class_with_arrivals_of_its_own_does_not_inherit_the_schedule():
    by_class = {"b": {"arrival_rate": 0.1}, "c": {"arrival_rate": 0}}
    job = job_of({"by_class": by_class}, classes=["a", "b", "c"])
    assert [bool(lane.arrival_schedule) for lane in job.network.lanes.nodes] == [True, False, False]


def test_varying_a_scheduled_rate_keeps_its_shape():
    job = job_of()
    doubled = Parameter.named(job, "a.arrival_rate").applied(job, 2.8)
    assert doubled.network.nodes[0].arrival_schedule.values == pytest.approx((2, 4))


def folded(tmp_path, lines, **keys):
    (path := tmp_path / "calls.csv").write_text("\n".join(lines))
    rates = {"file": str(path), "period": "1 d"} | keys
    job = job_of({"arrival_rate": rates, "servers": "unlimited"}, time_unit="h")
    return job.network.nodes[0].arrival_schedule, doubts(job)


def hourly(days, factors=(1,)):
    """Lines of counts whose mean is 100 at night and 400 from 08:00."""
    rng, first = np.random.default_rng(1), datetime.datetime(2025, 3, 3)
    for hour in range(24 * days):
        count = rng.poisson((400 if hour % 24 >= 8 else 100) * factors[hour // 24 % len(factors)])
        yield first + datetime.timedelta(hours=hour), count


@pytest.mark.parametrize(
    "form", ["{:%Y-%m-%d %H:%M},{}", "{0:%Y-%m-%d};{0:%H:%M};{1}", "{:%Y-%m-%dT%H:%M:%S}+02:00\t{}"]
)
def test_counts_are_folded_over_the_period(tmp_path, form):
    schedule, warnings = folded(tmp_path, [form.format(*each) for each in hourly(14)])
    counts = np.array([count for _, count in hourly(14)]).reshape(14, 24)
    assert schedule.at == tuple(range(24)) and schedule.values == pytest.approx(counts.mean(axis=0))
    assert (
        not warnings
        and "336 counts" in schedule.origin.folding.words
        and "14 periods" in schedule.origin.folding.words
    )


def test_days_that_differ_get_a_warning_that_a_week_does_not_need(tmp_path):
    lines = ["start,calls,answered", *(f"{at},{count},0" for at, count in hourly(28, [1] * 5 + [0.5] * 2))]
    assert "far likelier" in folded(tmp_path, lines, column="calls")[1][0]
    week, warnings = folded(tmp_path, lines, column="calls", period="1 week", step="8 h")
    assert not warnings and week.values[12:] == pytest.approx([100, 400, 400, *[50, 200, 200] * 2], rel=0.06)


def test_arrival_times_are_folded_over_the_time_observed(tmp_path):
    rng, monday = np.random.default_rng(2), 1740960000
    times = np.concatenate(
        [monday + 3600 * (n + rng.random(count)) for n, (_, count) in enumerate(hourly(3))]
    )
    lines = ["at,ms", *(f"{time:.3f},17" for time in times[times < monday + 60 * 3600])]
    schedule, warnings = folded(tmp_path, lines, step="4 h")
    assert schedule.values == pytest.approx([100, 100, 400, 400, 400, 400], rel=0.08)
    assert len(warnings) == 1 and "UTC" in warnings[0]


def test_hours_without_a_row_get_no_arrivals_and_a_warning(tmp_path):
    schedule, warnings = folded(tmp_path, ["08:00,30", "08:30,60", "09:00,45"])
    assert schedule.values[15:20] == (0, 60, 120, 90, 0)
    assert "one period at most" in warnings[0] and "45 stretches, the first at 00:00" in warnings[1]


@pytest.mark.parametrize(
    ("lines", "keys", "words"),
    [
        (["when,n", "08:00,3", "soon,4"], {}, 'line 3 has "soon"'),
        (["when,n", "08:00,3", "09:00,", "10:00,1"], {}, "line 3 has no count"),
        (["when,n", "08:00,3", "09:00,1", "09:00,4"], {}, "lines 3 and 4 are for the same moment"),
        (["when,n,m", "08:00,3,1", "09:00,4,1"], {}, "2 columns could be the counts"),
        (["when,n", "08:00,3", "09:00,4"], {"column": "m"}, 'no column "m"'),
        (["when,n", "08:00,3", "09:00,4"], {"step": "90 min"}, "no whole number of its intervals"),
        (["day,at,n", "03/04/2025,08:00,3", "03/04/2025,09:00,4"], {}, "no column of moments"),
        (["3", "4"], {}, "no column of moments"),
    ],
)
def test_bad_files(tmp_path, lines, keys, words):
    with pytest.raises(dr.InputError, match=r"calls\.csv") as error:
        folded(tmp_path, lines, **keys)
    assert words in str(error.value)


def ciw_node(**keys):
    own = {
        "arrival_distributions": [ciw.dists.Exponential(2)],
        "service_distributions": [ciw.dists.Exponential(1)],
    }
    return ciw.create_network(**own | {"number_of_servers": [3]} | keys)


def ciw_classes(**keys):
    both = {name: [ciw.dists.Exponential(rate)] for name, rate in (("A", 4), ("B", 3))}
    arrivals = {"A": [ciw.dists.Exponential(1.5)], "B": [None]}
    changes = [{"A": {"A": 0.3, "B": 0.7}, "B": {"A": 0.0, "B": 1.0}}]
    own = {
        "routing": {name: [[0.4]] for name in "AB"},
        "class_change_matrices": changes,
        "number_of_servers": [1],
    }
    return ciw_node(arrival_distributions=arrivals, service_distributions=both, **own | keys)


NETWORKS = {
    "PoissonIntervals": lambda: ciw_node(
        arrival_distributions=[ciw.dists.PoissonIntervals([0.5, 4], [5, 8], 2001)]
    ),
    "baulking": lambda: ciw_node(baulking_functions=[lambda n, **_: n / 8]),
    "LIFO": lambda: ciw_node(service_disciplines=[ciw.disciplines.LIFO]),
    "class changes": ciw_classes,
}


@pytest.mark.parametrize("name", NETWORKS)
def test_waits_agree_with_ciw(name):
    """A customer who comes round again has waited if it did so on any visit."""
    shares = []
    for seed in range(8):
        ciw.seed(seed)
        (run := ciw.Simulation(NETWORKS[name]())).simulate_until_max_time(2000)
        waits = {}
        for visit in run.get_all_records(only=["service"]):
            waits[visit.id_number] = waits.get(visit.id_number, 0) + visit.waiting_time
        shares.append(np.mean(np.array(list(waits.values())) > 0.3))
    job = dr.delay(dr.from_ciw(NETWORKS[name]()), 0.3, part="wait")
    ours = dr.estimate(job, method="naive", rel_error=0.02, seed=1)
    assert abs(ours.estimate - np.mean(shares)) < 4 * np.hypot(
        ours.standard_error, np.std(shares, ddof=1) / 8**0.5
    )


def test_shifts_come_from_ciw_with_a_word_on_the_difference(caplog):
    with caplog.at_level(logging.WARNING):
        (node,) = dr.from_ciw(ciw_node(number_of_servers=[ciw.Schedule([4, 0, 3], [10, 12, 20])])).nodes
    shifts = node.server_schedule
    assert (shifts.at, shifts.values, shifts.period) == (
        (0, 10, 12),
        (4, 0, 3),
        20,
    ) and "new crew" in caplog.text


def test_ciw_routes_by_the_new_class():
    with pytest.raises(dr.InputError, match="route of the new class"):
        dr.from_ciw(ciw_classes(routing={"A": [[0.4]], "B": [[0.0]]}))
