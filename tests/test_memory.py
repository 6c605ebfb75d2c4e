"""Memory follows the states in use, and its lack is one sentence."""

import errno
import math
import subprocess
import sys
import threading
import tracemalloc

import numpy as np
import pytest

import distrare as dr
from distrare import machine
from distrare.measures.modes.basis import factors_for
from distrare.measures.rescheduling.plain import ClockDynamics
from distrare.measures.table.grid import DEEPEST, Axis
from distrare.methods.catalogue import objection, predicted_seconds
from distrare.methods.exact import chain, listing
from distrare.methods.exact.extent import Extent
from distrare.methods.exact.multigrid import Meter
from distrare.model.problem import Problem
from distrare.runtime import shortage
from tests.clock_truth import fixed
from tests.truth import CASES, known, z_score

MB = 10**6
HUGE = 10**8


def traced(function):
    """The function's result, and the most bytes that Python and NumPy held for it."""
    tracemalloc.start()
    try:
        return function(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def log_loss(load, capacity):
    """M/M/1/K."""
    return math.log1p(-load) + capacity * math.log(load) - math.log1p(-(load ** (capacity + 1)))


def test_the_loss_at_a_huge_buffer_lists_no_places():
    def loss(capacity):
        queue = dr.node("q", arrival_rate=0.5, service_rate=1, capacity=capacity)
        return dr.estimate(dr.loss(dr.network(queue)), seed=1)

    loss(10**7)  # Imports are not counted.
    result, peak = traced(lambda: loss(HUGE))
    assert result.status == "ok" and peak < 10 * MB
    assert result.answer.log_estimate == pytest.approx(log_loss(0.5, HUGE), abs=1e-4)


@pytest.mark.parametrize("method", ["exact", "naive"])
def test_a_huge_buffer_that_never_fills_takes_no_memory(method):
    """The first node's output is Poisson, so the second is M/M/1/8."""

    def loss(capacity):
        first = dr.node("a", arrival_rate=0.5, service_rate=1, capacity=capacity, routing={"b": 1})
        network = dr.network(first, dr.node("b", service_rate=0.8, capacity=8))
        return dr.estimate(dr.loss(network), rel_error=0.1, seed=1, workers=1, method=method)

    loss(60)  # Nor is the loading of kernels.
    result, peak = traced(lambda: loss(HUGE))
    assert result.status == "ok" and peak < 60 * MB
    assert abs(z_score(result.answer, log_loss(0.625, 8), 1e-6)) < 4


@pytest.mark.parametrize("last", [8, HUGE])
def test_the_modes_have_no_rows_for_a_ceiling_out_of_reach(last):
    first = dr.node("a", arrival_rate=0.5, service_rate=1, capacity=HUGE, routing={"b": 1})
    job = dr.loss(dr.network(first, dr.node("b", service_rate=0.8, capacity=last)))
    assert sum(factor.top for factor in factors_for(Problem.of(job))) < 10**4


def test_idle_servers_have_no_clocks():
    pool = dr.node("pool", arrival_rate=3, service=fixed(1), servers=10**6)
    problem = Problem.of(dr.overflow(dr.network(pool), 10**6))
    assert ClockDynamics(problem).starts()[0].nbytes < MB


def test_the_layers_of_a_deep_queue_are_found_without_listing_it():
    axis = Axis(top=HUGE, fineness=2, low=DEEPEST, high=DEEPEST)
    least, peak = traced(lambda: axis.least)
    assert peak < MB
    assert np.array_equal(axis.layer(least), np.arange(axis.size))
    assert np.array_equal(axis.layer(least[1:] - 1), np.arange(axis.size - 1))


@pytest.mark.parametrize("method", ["exact", "reversal"])
def test_weighing_up_a_high_level_keeps_no_table_for_each_node(method):
    level, nodes = 20_000, 60
    job = dr.overflow(dr.tandem(0.5, list(np.linspace(1, 2, nodes))), level)
    objection(method, job.with_level(5))
    seconds, peak = traced(lambda: predicted_seconds(method, job))
    assert math.isfinite(seconds) == (method == "reversal")
    assert peak < 8 * level * nodes / 2


def run_out(*arguments):
    raise MemoryError


def test_a_solution_that_runs_out_of_memory_gives_way(monkeypatch):
    monkeypatch.setattr(chain, "Listing", run_out)
    job = dr.load_job(CASES / "tandem3.toml", level=25, seed=1)
    result = dr.estimate(job)
    assert (result.status, result.method) == ("ok", "reversal")
    assert "exact lacked memory" in result.answer.why
    assert abs(z_score(result.answer, *known("tandem3", 25))) < 4
    with pytest.raises(dr.NotApplicableError, match="took more memory than was forecast"):
        dr.estimate(job, method="exact")


def test_a_search_for_states_stops_before_it_outgrows_the_memory(monkeypatch):
    queue = dr.node("q", arrival_rate=1, service_rate=1, patience_rate=1e-6, capacity=5000)
    extent = Extent.first(dr.loss(dr.network(queue)), 1e-6)
    extent.forecast.states = 1.0
    assert listing.Listing(extent, Meter(10.0)).size == 5002
    monkeypatch.setattr(listing, "usable_memory", lambda: 1e4)
    with pytest.raises(MemoryError):
        listing.Listing(extent, Meter(10.0))


def wrapped(cause):
    error = OSError("Could not find or load a shared object file.")
    error.__context__ = cause
    return error


@pytest.mark.parametrize(
    ("error", "without_cap"),
    [
        (MemoryError(), True),
        (OSError(errno.ENOMEM, "Cannot allocate memory"), True),
        (RuntimeError("can't start new thread"), False),
        (wrapped(OSError("libllvmlite.so: failed to map segment from shared object")), False),
    ],
    ids=repr,
)
def test_every_form_of_a_shortage_is_known(error, without_cap, monkeypatch):
    monkeypatch.setattr(shortage, "memory_cap", lambda: math.inf)
    assert bool(shortage.out_of_memory(error)) == without_cap
    monkeypatch.setattr(shortage, "memory_cap", lambda: 2e9)
    assert "limit of 2 GB" in str(shortage.out_of_memory(error))
    assert shortage.out_of_memory(wrapped(ValueError("Something else."))) is None


@pytest.mark.parametrize(
    "place",
    [
        "distrare.api.running.first_state",
        "distrare.methods.reversal.paths.ReversedPaths.simulate",
        "distrare.methods.sampling.Sampling.advance",
    ],
)
def test_running_out_at_any_stage_is_one_sentence(place, monkeypatch):
    monkeypatch.setattr(place, run_out)
    with pytest.raises(dr.DistrareError, match=r"^The memory ran out[^\n]*\.$"):
        dr.estimate("tandem3", method="reversal")


def test_no_room_for_a_thread_is_one_sentence(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(shortage, "memory_cap", lambda: 2e9)
    monkeypatch.setattr(threading.Thread, "start", refuse)
    with pytest.raises(dr.DistrareError, match="The memory ran out under this process's limit of 2 GB"):
        dr.estimate("mm1")


linux_only = pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce such limits")


@linux_only
@pytest.mark.parametrize(("kind", "counter"), [("RLIMIT_AS", "VmSize"), ("RLIMIT_DATA", "VmData")])
def test_what_is_taken_counts_toward_a_limit(kind, counter, tmp_path, monkeypatch):
    import resource

    limits = {getattr(resource, kind): 3 * 2**20}
    monkeypatch.setattr(resource, "getrlimit", lambda which: (limits.get(which, resource.RLIM_INFINITY),) * 2)
    monkeypatch.setattr(machine, "_PROC", tmp_path)
    (tmp_path / "status").write_text(f"Name:\tpython\nGroups:\n{counter}:\t    1024 kB\n")
    assert (machine.memory_cap(), machine.usable_memory()) == (3 * 2**20, 2 * 2**20)


CAPPED = """
import resource, sys
from distrare.cli import invoke, run
taken = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (taken + 10**9,) * 2)
sys.exit(invoke(["run", "tandem4", "--level=120", "--method=exact"]))
"""


@linux_only
def test_exact_refuses_what_will_not_fit_under_a_limit():
    done = subprocess.run([sys.executable, "-c", CAPPED], capture_output=True, text=True)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 2 and "GB of memory, and it may use" in line and line.endswith("use auto.")
