"""The loop on threads, and the bookkeeping that the Ray backend shares with it."""

import signal
import subprocess
import sys
import threading
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distrare.errors import DistrareError, InputError, NotApplicableError
from distrare.runtime.cluster.ledger import Ledger
from distrare.runtime.cluster.share import driver_name, fair_share
from distrare.runtime.driver import Run, drive
from distrare.runtime.merging import Block, Merger
from distrare.runtime.session import execute
from distrare.runtime.threads import in_background
from distrare.runtime.wire import pack, unpack
from tests.toys import JOB, Fault, Sums, Toy, bits, until


class Bracketed(str):
    def merge(self, other):
        return Bracketed(f"({self} {other})")


def tree(start, stop):
    """The promised order: split at the largest power of two."""
    if stop - start == 1:
        return str(start)
    middle = start + 2 ** ((stop - start - 1).bit_length() - 1)
    return f"({tree(start, middle)} {tree(middle, stop)})"


@given(st.integers(1, 300), st.sampled_from([1, 2, 3, 9, 200]), st.randoms(use_true_random=True))
def test_the_merge_order_depends_on_shard_numbers_alone(shards, workers, random):
    """Under any widths, any order of replies, failures, races and duplicates."""
    ledger, out, now = Ledger(shards, 0), [], 0.0
    while ledger.total is None:
        now += random.random()
        while len(out) < workers and (block := ledger.take(workers, now) or ledger.take_overdue(now)):
            out.append(block)
        block = out.pop(random.randrange(len(out)))
        if random.random() < 0.2 and ledger.failures(block) < 3:
            ledger.failed(block, "Bad luck")
            continue
        worker = Merger(shards, block)
        for index in block.indices(shards):
            worker.add(Block(index, 1), Bracketed(index))
        for _ in range(random.randint(1, 2)):
            ledger.done(block, worker.total, 0.001)
    assert ledger.total == tree(0, shards)


def test_a_large_round_takes_few_messages():
    ledger, messages = Ledger(20_000, 0), 0
    while block := ledger.take(100, 0.0):
        ledger.done(block, Sums(np.zeros(1), 1), 0.1 * block.width)
        messages += 1
    assert messages < 20_000 / 8


@pytest.mark.parametrize(("shards", "seconds", "most"), [(8, 0.02, 4), (64, 0.002, 8), (64, 0.1, 20)])
def test_a_small_round_takes_few_messages_and_still_feeds_every_worker(shards, seconds, most):
    ledger, widths = Ledger(shards, 0), []
    while block := ledger.take(2, 0.0):
        ledger.done(block, Sums(np.zeros(1), 1), seconds * block.width)
        widths.append(block.width)
    assert len(widths) <= most
    assert max(widths) <= shards / 4


def test_retries_close_in_on_the_shard_that_fails():
    ledger, sent = Ledger(37, 0), []
    with pytest.raises(DistrareError, match="tried 5 times"):
        while block := ledger.take(1, 0.0):
            sent.append(block)
            if 11 in block.indices(37):
                ledger.failed(block, "Bad luck")
            else:
                ledger.done(block, Sums(np.zeros(1), 1), 0.1)
    assert sent[-1] == Block(11, 1)


def test_threads_agree_to_the_bit_and_seeds_differ():
    one, two, many = (bits(drive(Run(Toy(), 1), max_seconds=60, workers=n)) for n in (1, 2, 9))
    assert one == two == many != bits(drive(Run(Toy(), 2), max_seconds=60))


def test_memory_does_not_follow_the_number_of_shards():
    width = 20_000
    tracemalloc.start()
    try:
        drive(Run(Toy(rounds=1, shards=1000, width=width), 1), max_seconds=300, workers=2)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 50 * 8 * width


@pytest.mark.parametrize("index", [3, None], ids=["in a shard", "in the update"])
@pytest.mark.parametrize("stop", ["budget-exhausted", "interrupted"])
def test_a_stop_drops_the_stuck_round_and_the_run_carries_on_later(tmp_path, index, stop):
    stuck, interrupt = Fault("crawl", str(tmp_path), index=index), threading.Event()
    if stop == "interrupted":
        in_background(lambda: until(stuck.marks) and interrupt.set())
    budget = 300 if stop == "interrupted" else 2
    stopped = drive(Run(Toy(faults=(stuck,)), 5), max_seconds=budget, interrupt=interrupt)
    stuck.release()
    assert (stopped.stopped, len(stopped.history), stopped.transitions) == (stop, 1, 370)
    resumed = drive(unpack(pack(stopped)), max_seconds=60)
    assert resumed.stopped is None
    assert bits(resumed) == bits(drive(Run(Toy(), 5), max_seconds=60))


def test_a_finished_run_is_not_called_stopped():
    interrupt = threading.Event()
    run = drive(
        Run(Toy(rounds=1), 1), max_seconds=60, interrupt=interrupt, on_round=lambda _: interrupt.set()
    )
    assert run.stopped is None


def test_the_process_exits_while_a_shard_hangs(tmp_path):
    script = (
        "import sys; from tests.toys import *; from distrare.runtime.session import execute;"
        "print(execute(JOB, Toy(faults=(Fault('hang', sys.argv[1], 0),)), max_seconds=0.5).stopped)"
    )
    done = subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True, timeout=120)
    assert (done.returncode, done.stdout) == (0, b"budget-exhausted\n")


@pytest.mark.parametrize("index", [3, None], ids=["in a shard", "in the update"])
def test_a_methods_own_error_reaches_the_user_unchanged(tmp_path, index):
    refusal = Fault("refuse", str(tmp_path), index=index, times=9)
    with pytest.raises(NotApplicableError, match=r"^The toy refuses\.$"):
        execute(JOB, Toy(faults=(refusal,)))
    assert len(refusal.marks()) == 1


def test_an_unforeseen_error_names_its_shard(tmp_path):
    with pytest.raises(DistrareError, match="Shard 3 of round 1 failed with ZeroDivisionError"):
        execute(JOB, Toy(faults=(Fault("raise", str(tmp_path), index=3),)))


def test_blas_has_one_thread_in_a_run_even_if_it_loads_late():
    script = """
import os, numpy, threadpoolctl
from distrare.runtime.blas import one_blas_thread
counts = lambda: {each["num_threads"] for each in threadpoolctl.threadpool_info()}
threadpoolctl.threadpool_limits(2)
before = dict(os.environ)
with one_blas_thread():
    with one_blas_thread():
        import scipy.linalg
    print(counts())
print(counts(), os.environ == before)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.split() == ["{1}", "{2}", "True"]


def test_signal_handlers_are_given_back():
    before = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    assert execute(JOB, Toy()).stopped is None
    assert [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)] == before


@pytest.mark.parametrize(
    "options",
    [
        {"workers": 0},
        {"workers": 1.5},
        {"metrics_port": 70000},
        {"metrics_host": "127.0.0.1"},
        {"ray": "locl"},
        {"ray": "127.0.0.1:port"},
    ],
)
def test_bad_placement_is_named(options, tmp_path):
    with pytest.raises(InputError, match=f"--{next(iter(options)).replace('_', '-')}"):
        execute(JOB, Toy(), out=tmp_path, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("limits", "cpus", "shares"),
    [
        ([None], 8, [8]),
        ([20], 8, [20]),
        ([None], 0, [1]),
        ([None, None, None], 8, [3, 3, 2]),
        ([1, None, 20], 9, [1, 4, 4]),
        ([2, 2], 8, [2, 2]),
        ([None, None, None], 2, [1, 1, 1]),
    ],
)
def test_jobs_get_fair_shares(limits, cpus, shares):
    names = [driver_name(started, limit) for started, limit in enumerate(limits)]
    assert [fair_share(name, [*names, "another actor"], cpus) for name in names] == shares
