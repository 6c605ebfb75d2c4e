"""What Python users bring and take away: SciPy's laws, pandas' columns, frames and reports."""

import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import distrare as dr


def service(law, **keys):
    return dr.network(dr.node("q", arrival_rate=1e-9, service=law), **keys).nodes[0].service


@pytest.mark.parametrize(
    "frozen",
    [
        stats.expon(scale=0.3),
        stats.erlang(3, 0, 0.2),
        stats.gamma(a=2.5, scale=4),
        stats.chi2(3, scale=2),
        stats.weibull_min(0.7, scale=2),
        stats.rayleigh(scale=3),
        stats.lognorm(0.8, scale=0.05),
        stats.pareto(2.5, scale=0.1),
        stats.uniform(2, 3),
    ],
    ids=lambda frozen: frozen.dist.name,
)
def test_a_frozen_law_keeps_its_quantiles(frozen):
    hazards = np.array([0.01, 1, 10])
    assert service(frozen).time_at(hazards) == pytest.approx(frozen.isf(np.exp(-hazards)))
    assert dr.tandem(frozen, [frozen]).loads == pytest.approx([1])


@pytest.mark.parametrize(
    ("law", "words"),
    [
        (stats.expon(0.5), "loc = 0.5"),
        (stats.norm(5, 1), '"norm"'),
        (stats.poisson(3), '"poisson"'),
        (stats.gamma, "frozen"),
        (stats.gamma([1, 2]), "single numbers"),
        (stats.gamma(2, scale=-1), "scale"),
        (pd.DataFrame({"id": [1], "ms": [2.0]}), '"id" or "ms"'),
        (pd.Series([1.0, None, 2.0]), "entry 2"),
        (pd.Series([1, None, 2], dtype="Int64"), "entry 2"),
        (pd.Series([True, False]), "entry 1"),
        (pd.Series(pd.to_timedelta(["1s", None])), "entry 2"),
        (pd.Series(pd.to_datetime(["2026-01-01"])), "timestamps"),
        (pd.Series([], dtype=float), "0 entries"),
    ],
    ids=range(13),
)
def test_what_cannot_be_carried_over_is_refused(law, words):
    with pytest.raises(dr.InputError, match=f'service.* of node "q".*{words}|{words} of service'):
        service(law)


@pytest.mark.parametrize(
    "times",
    [
        pd.Series([0.25, 1.5], index=[7, 9]),
        pd.DataFrame([0.25, 1.5]),
        pd.DataFrame({"latency_ms": [250, 1500]}),
        pd.Series(["250 ms", "1.5 s"]),
        pd.Series(["250", "1.5 s"], name="latency_ms"),
        pd.Series(pd.to_timedelta([250, 1500], unit="ms")),
        pd.to_timedelta([250, 1500], unit="ms"),
        np.array([250_000_000, 1_500_000_000], dtype="timedelta64[ns]"),
        np.array([[0.25], [1.5]]),
    ],
    ids=range(9),
)
def test_columns_of_times(times):
    assert service({"dist": "empirical", "samples": times}, time_unit="s").samples == (0.25, 1.5)
    if isinstance(times, pd.Series | pd.DataFrame):
        assert service(times, time_unit="s").samples == (0.25, 1.5)


def test_a_column_in_a_job_without_units_stands_as_it_is():
    assert service(pd.Series([250, 1500], name="latency_ms")).samples == (250, 1500)
    assert service({"dist": "empirical", "samples": [250, "1.5 s"], "unit": "ms"}).samples == (0.25, 1.5)


def test_a_frame_never_yields_its_labels():
    assert dr.tandem(1, pd.DataFrame({5: [2.0, 4.0]})).loads == pytest.approx([0.5, 0.25])
    assert dr.sweep("mm1", "level", pd.DataFrame({7: [3, 4]})).values == (3, 4)


def test_reprs_are_short():
    job = dr.tail(dr.tandem(0.1, [pd.Series(np.linspace(0, 1, 50_000))] + [2] * 30), 10)
    assert repr(job) == str(job) == f"<Job of 31 nodes: {job.question.words}>"
    assert "50,000" in repr(job.network.nodes[0])
    assert max(len(repr(each)) for each in (job.network, job.network.nodes[0])) < 300


def test_studies_give_frames_and_reports(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    job = dr.tail(dr.tandem("1/s", ["2/s"]), 5)
    swept, compared = dr.sweep(job, "level=3,6"), dr.compare(job, ["exact"])
    frame = swept.to_dataframe()
    assert (frame["value"].tolist(), frame.attrs["time_unit"]) == ([3, 6], "s")
    assert frame["estimate"].to_numpy() == pytest.approx([2**-3, 2**-6])
    assert compared.to_dataframe().set_index("method").loc["exact", "estimate"] == pytest.approx(2**-5)
    assert dr.size(job, "level", 0.01).to_dataframe().query("estimate <= 0.01")["value"].min() == 7
    for outcome in (swept, swept.points[0], compared):
        assert outcome.summary().title in dr.write_report(outcome).read_text()
        assert outcome.summary().headline in outcome._repr_html_()
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(dr.DistrareError, match="install pandas"):
        swept.to_dataframe()
