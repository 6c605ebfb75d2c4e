"""The loop on threads, and the bookkeeping that the Ray backend shares with it."""

import math
import signal
import subprocess
import sys
import threading
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from distrare.errors import DistrareError, InputError, NotApplicableError
from distrare.runtime.cluster.ledger import ShardLedger
from distrare.runtime.cluster.share import USUAL_CAP, Demand, driver_name, fair_share, limit_of
from distrare.runtime.driver import Run, drive
from distrare.runtime.merging import Block, Merger
from distrare.runtime.session import execute
from distrare.runtime.threads import in_background
from distrare.runtime.wire import pack, unpack
from tests.toys import JOB, Fault, Toy, bits, until


class Bracketed(str):
    def merge(self, other):
        return Bracketed(f"({self} {other})")


def tree(start, stop):
    """The promised order: split at the largest power of two."""
    if stop - start == 1:
        return str(start)
    middle = start + 2 ** ((stop - start - 1).bit_length() - 1)
    return f"({tree(start, middle)} {tree(middle, stop)})"


def carry_out(ledger, shards, workers, random, crews):
    """Under any widths, any order of replies, failures, races and duplicates."""
    out, now = [], 0.0
    while not ledger.finished:
        now += random.random()
        while len(out) < workers:
            hands = random.choice([1, 2, 7]) if crews else 1
            if not (span := ledger.take(workers, now, hands) or ledger.take_overdue(now, hands)):
                break
            out.append((span, hands))
        span, hands = out.pop(random.randrange(len(out)))
        if random.random() < 0.2 and ledger.failures(span) < 3:
            ledger.failed(span, "Bad luck")
            continue
        merger = Merger(shards)
        if hands > 1:
            merger = carry_out(ShardLedger(shards, 0, span), shards, hands, random, crews=False)
        for index in span if hands == 1 else ():
            merger.add(Block(index, 1), Bracketed(index))
        for _ in range(random.randint(1, 2)):
            ledger.done(span, merger.parts, 0.001)
    return ledger.merger


@given(
    st.integers(1, 300), st.sampled_from([1, 2, 3, 9, 200]), st.randoms(use_true_random=True), st.booleans()
)
def test_the_merge_order_depends_on_shard_numbers_alone(shards, workers, random, crews):
    assert carry_out(ShardLedger(shards, 0), shards, workers, random, crews).total == tree(0, shards)


def widths_of(shards, seconds, workers, hands=1):
    ledger, widths = ShardLedger(shards, 0), []
    while span := ledger.take(workers, 0.0, hands):
        ledger.done(span, (), seconds * len(span))
        widths.append(len(span))
    return widths


def test_a_large_round_takes_few_messages():
    assert len(widths_of(20_000, 0.1, 100)) < 20_000 / 8
    # 25 crews share the round evenly, or what is left of it when the first has already replied.
    ledger = ShardLedger(20_000, 0)
    assert [len(ledger.take(1000, 0.0, 40)) for _ in range(25)] == [800] * 25
    assert widths_of(20_000, 0.1, 1000, hands=40) == [800] + [(20_000 - 800) // 25] * 25


@pytest.mark.parametrize(("shards", "seconds", "most"), [(8, 0.02, 4), (64, 0.002, 8), (64, 0.1, 20)])
def test_a_small_round_takes_few_messages_and_still_feeds_every_worker(shards, seconds, most):
    widths = widths_of(shards, seconds, 2)
    assert len(widths) <= most
    assert max(widths) <= shards / 4


def test_retries_close_in_on_the_shard_that_fails():
    ledger, sent = ShardLedger(37, 0), []
    with pytest.raises(DistrareError, match="tried 5 times"):
        while span := ledger.take(1, 0.0):
            sent.append(span)
            if 11 in span:
                ledger.failed(span, "Bad luck")
            else:
                ledger.done(span, (), 0.1)
    assert sent[-1] == range(11, 12)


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
        "import sys; from tests.toys import JOB, Fault, Toy;"
        "from distrare.runtime.session import execute;"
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
        ([20], 8, [8]),
        ([None], 0, [1]),
        ([None, None, None], 8, [3, 3, 2]),
        ([1, None, 20], 9, [1, 4, 4]),
        ([2, 2], 8, [2, 2]),
        ([None, None, None], 2, [1, 1, 1]),
    ],
)
def test_jobs_get_fair_shares(limits, cpus, shares):
    names = [driver_name(started, limit) for started, limit in enumerate(limits)]
    wants = {name: limit_of(name) for name in names}
    assert [fair_share(name, wants, cpus) for name in names] == shares


@pytest.mark.parametrize(("limit", "cap"), [(math.inf, USUAL_CAP), (500, 500), (3, 3)])
def test_demand_follows_the_work_left_up_to_its_cap(limit, cap):
    demand = Demand(limit, 0.0)
    demand.note(1.0, 100_000, 1e7)
    assert (demand.useful, demand.lasting) == (min(1e7, limit), cap)
    demand.note(2.0, 64, 60.0)
    assert (demand.useful, demand.lasting) == (min(1e7, limit), 2)
    demand.note(60.0, 8, 0.5)
    assert (demand.useful, demand.lasting) == (min(8, limit), 0)
    demand.note(120.0, 1, 1e4)  # One long shard.
    assert (demand.useful, demand.lasting) == (1, 1)
