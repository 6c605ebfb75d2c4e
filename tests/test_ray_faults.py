"""Whatever befalls the actors, the answer is that of an undisturbed run on one thread."""

import contextlib
import itertools
import logging
import threading
import time
from dataclasses import replace

import pytest

from distrare.errors import DistrareError, NotApplicableError
from distrare.input.jobfile import load_job
from distrare.methods.starting import first_state
from distrare.runtime.blas import one_blas_thread
from distrare.runtime.driver import Run, drive
from distrare.runtime.session import execute
from distrare.runtime.telemetry import Telemetry
from distrare.runtime.threads import Threads, in_background
from distrare.runtime.wire import pack, unpack
from tests.clusters import ROOT, add_node, alive, two_nodes
from tests.toys import CASES, JOB, Fault, Struck, Toy, bits, until

SEED = 11


@pytest.fixture(scope="module")
def cluster():
    import ray

    quick_verdicts = {"health_check_initial_delay_ms": 0, "health_check_period_ms": 1000}
    with two_nodes({"PYTHONPATH": str(ROOT)}, quick_verdicts, include_dashboard=False) as cluster:
        ray.init(address=cluster.address, log_to_driver=False)
        try:
            yield cluster
        finally:
            ray.shutdown()


@pytest.fixture
def backend(cluster):
    """Makes backends, and ends them with the test."""
    from distrare.runtime.cluster.backend import RayBackend

    with contextlib.ExitStack() as stack:
        yield lambda workers=None: stack.enter_context(contextlib.closing(RayBackend(workers)))


def play(state, backend, **options):
    return drive(Run(state, SEED), max_seconds=300, backend=backend, **options)


def undisturbed(toy):
    return bits(drive(Run(replace(toy, faults=(), pause=0.0, memory=0.0), SEED), max_seconds=300, workers=1))


def struck(fault):
    """The process that the fault has struck."""
    return int(until(fault.marks)[0].name.rpartition("-")[2])


def test_one_thread_two_threads_and_ray_give_the_same_bits(backend):
    ray_backend = backend()
    states = [Toy(shards=1), Toy(shards=1000)]
    for method in ("pw", "reversal", "ce-state"):
        states.append(first_state(load_job(CASES / "tandem2.toml", level=12, method=method)))
    for state in states:
        one, two = (drive(Run(state, SEED), max_seconds=300, workers=workers) for workers in (1, 2))
        on_ray = play(state, ray_backend)
        assert one.stopped is None
        assert pack(one.state) == pack(two.state) == pack(on_ray.state)
        assert one.transitions == two.transitions == on_ray.transitions > 0
    assert ray_backend.telemetry.workers == 2


def test_splitting_keeps_its_bits_through_a_lost_node_worker_and_driver(cluster, backend, tmp_path):
    state = first_state(load_job(CASES / "md1.toml", level=12, method="split", replications=24))
    one, two = (drive(Run(state, SEED), max_seconds=300, workers=workers) for workers in (1, 2))
    holds = tuple(Fault("crawl", str(tmp_path), round=0, index=index, times=9) for index in range(8))
    deaths = Fault("die", str(tmp_path), round=2, index=3), Fault("die", str(tmp_path), round=3, index=None)
    node, used = add_node(cluster), backend()
    running = in_background(play, Struck(state, (*holds, *deaths)), used)
    until(lambda: sum(len(hold.marks()) for hold in holds) == 3)
    cluster.remove_node(node, allow_graceful=False)
    until(lambda: used.telemetry.workers_lost == 1)
    for hold in holds:
        hold.release()
    assert pack(running.result(300).state.inner) == pack(one.state) == pack(two.state)
    assert all(death.marks() for death in deaths) and used.telemetry.driver_restarts == 1


def test_the_driver_stays_with_the_caller_and_off_a_node_that_has_just_joined(cluster):
    import ray

    from distrare.runtime.cluster.backend import _on_this_node

    probe = type("Probe", (), {"node": lambda self: ray.get_runtime_context().get_node_id()})
    remote, node = ray.remote(num_cpus=0)(probe), add_node(cluster, wait=False)
    try:
        probes = [remote.options(**_on_this_node()).remote() for _ in range(4)]
        assert set(ray.get([each.node.remote() for each in probes])) == {probe().node()}
    finally:
        cluster.remove_node(node)


def test_the_callers_session_is_used_and_left_running(cluster):
    import ray

    assert bits(execute(JOB, Toy(), seed=SEED, ray="local", workers=1)) == undisturbed(Toy())
    assert ray.is_initialized()
    until(lambda: ray.available_resources().get("CPU") == 2)


def test_the_next_round_runs_while_the_caller_is_busy_but_not_the_one_after(backend, tmp_path):
    second, third = (Fault("raise", str(tmp_path), round=number, index=number) for number in (1, 2))
    toy, used, counts = Toy(faults=(second, third)), backend(1), []

    def busy(line):
        counts.append(sum(used.telemetry.shards.counts))
        if line.number == 0:
            until(second.marks)
            time.sleep(1)
            assert not third.marks()

    assert bits(play(toy, used, on_round=busy)) == undisturbed(toy)
    assert counts == sorted(counts)
    assert counts[-1] == toy.rounds * toy.shards


def test_a_round_played_ahead_serves_only_the_state_seed_and_number_it_was_for(backend):
    used, never = backend(1), threading.Event()
    for shards, seed, number in ((None, SEED, 1), (5, SEED, 1), (None, SEED + 1, 1), (None, SEED, 2)):
        state = used.play(Toy(), SEED, 0, never).state
        asked = (replace(state, shards=shards) if shards else state), seed, number, never
        assert pack(used.play(*asked)) == pack(Threads(1).play(*asked))


def test_a_killed_worker(backend, tmp_path):
    toy, used = Toy(faults=(Fault("die", str(tmp_path), index=20),)), backend(1)
    assert bits(play(toy, used)) == undisturbed(toy)
    assert (used.telemetry.workers_lost, used.telemetry.retries) == (1, 1)


def test_a_killed_driver_actor(backend, tmp_path, caplog):
    toy, used = Toy(faults=(Fault("die", str(tmp_path), index=None),)), backend(1)
    assert bits(play(toy, used)) == undisturbed(toy)
    assert used.telemetry.driver_restarts == 1
    assert "The driver actor was lost" in caplog.text


def test_hung_workers_are_replaced_even_with_nobody_to_race_them(backend, tmp_path, monkeypatch):
    monkeypatch.setenv("DISTRARE_HUNG_SECONDS", "4")
    faults = Fault("hang", str(tmp_path), round=0), Fault("freeze", str(tmp_path), round=2)
    toy, used = Toy(shards=1, faults=faults), backend(1)
    assert bits(play(toy, used)) == undisturbed(toy)
    assert used.telemetry.workers_lost >= 2
    until(lambda: not alive(struck(faults[0])))


def test_a_long_shard_is_not_taken_for_a_hang(backend, tmp_path, monkeypatch):
    monkeypatch.setenv("DISTRARE_HUNG_SECONDS", "4")
    long = Fault("crawl", str(tmp_path))
    toy, used = Toy(shards=1, faults=(long,)), backend(1)
    running = in_background(play, toy, used)
    struck(long)
    threading.Timer(7, long.release).start()
    assert bits(running.result(300)) == undisturbed(toy)
    assert used.telemetry.retries == 0


def test_a_slow_worker_is_overtaken(backend, tmp_path):
    toy, used = Toy(faults=(Fault("crawl", str(tmp_path), index=5),)), backend(2)
    assert bits(play(toy, used)) == undisturbed(toy)
    assert used.telemetry.retries >= 1
    assert used.telemetry.workers_lost == 0


def test_a_duplicate_reply_counts_once(cluster, backend, tmp_path):
    """Shard 0 is raced and answered twice, while the last shard keeps the round open."""
    twice, last = Fault("crawl", str(tmp_path), 0, 0, times=2), Fault("crawl", str(tmp_path), 0, 2, times=9)
    toy, used = Toy(rounds=1, shards=3, faults=(twice, last)), backend(3)
    node = add_node(cluster)
    try:
        running = in_background(play, toy, used)
        until(lambda: len(twice.marks()) == 2)
        one_reply = until(lambda: used.telemetry.bytes_returned)
        twice.release()
        until(lambda: used.telemetry.bytes_returned == 3 * one_reply)
        last.release()
        assert bits(running.result(300)) == undisturbed(toy)
    finally:
        cluster.remove_node(node)


def test_workers_follow_nodes_that_come_and_are_lost(cluster, backend, tmp_path, caplog):
    holds = tuple(Fault("crawl", str(tmp_path), index=index, times=9) for index in range(3))
    toy, used = Toy(shards=3, faults=holds), backend()
    running = in_background(play, toy, used)
    until(lambda: used.telemetry.workers == 2)
    node = add_node(cluster)
    until(lambda: used.telemetry.workers == 3 and all(hold.marks() for hold in holds))
    cluster.remove_node(node, allow_graceful=False)
    until(lambda: used.telemetry.workers_lost == 1 and used.telemetry.workers_wanted == 2)
    for hold in holds:
        hold.release()
    assert bits(running.result(300)) == undisturbed(toy)
    assert used.telemetry.retries == 1
    assert "A worker was lost" in caplog.text


def test_a_shard_that_always_fails_ends_the_run_with_its_cause(backend, tmp_path):
    used = backend(1)
    once = Toy(faults=(Fault("raise", str(tmp_path), index=3),))
    assert bits(play(once, used)) == undisturbed(once)
    with pytest.raises(DistrareError, match="Shard 7 of round 1 failed with ZeroDivisionError: a toy fault"):
        play(Toy(faults=(Fault("raise", str(tmp_path), index=7, times=99),)), used)
    for index in (9, None):
        refusal = Fault("refuse", str(tmp_path), index=index, times=99)
        with pytest.raises(NotApplicableError, match=r"^The toy refuses\.$"):
            play(Toy(faults=(refusal,)), used)
        assert len(refusal.marks()) == 1
    with pytest.raises(DistrareError, match=r"Shard 0 of round 1 ends each worker .*crashed.* 5 times"):
        play(Toy(faults=(Fault("die", str(tmp_path), times=99),)), used)


def test_jobs_share_the_cluster_and_one_that_waits_says_so(backend, caplog):
    caplog.set_level(logging.INFO, "distrare")
    endless, enough = Toy(rounds=10**6, shards=4, pause=0.2), threading.Event()
    first, second, third = backend(), backend(), backend()
    runs = [in_background(lambda: play(endless, first, interrupt=enough))]
    until(lambda: first.telemetry.workers == 2)
    runs.append(in_background(lambda: play(endless, second, interrupt=enough)))
    until(lambda: first.telemetry.workers == second.telemetry.workers == 1)
    caplog.clear()
    last = in_background(play, Toy(), third)
    until(lambda: third.telemetry.waiting and "Waiting for CPUs" in caplog.text)
    enough.set()
    assert [run.result(60).stopped for run in runs] == ["interrupted", "interrupted"]
    first.close()
    assert bits(last.result(300)) == undisturbed(Toy())


def waiting_for_cpus():
    """The tasks and actors that an autoscaler would start nodes for."""
    from ray._private.worker import global_worker
    from ray.autoscaler.v2.sdk import get_cluster_resource_state

    state = get_cluster_resource_state(global_worker.gcs_client)
    return sum(each.count for each in state.pending_resource_requests)


def test_demand_adds_up_over_jobs_and_ends_with_them(backend):
    long, enough = Toy(shards=100_000, pause=0.1), threading.Event()
    first, second = backend(5), backend(7)
    runs = [in_background(lambda: play(long, first, interrupt=enough))]
    until(lambda: first.telemetry.workers == 2 and waiting_for_cpus() == 3)
    runs.append(in_background(lambda: play(long, second, interrupt=enough)))
    until(lambda: first.telemetry.workers == second.telemetry.workers == 1 and waiting_for_cpus() == 10)
    enough.set()
    assert [run.result(60).stopped for run in runs] == ["interrupted", "interrupted"]
    first.close()
    second.close()
    until(lambda: waiting_for_cpus() == 0)


def test_a_short_job_asks_for_no_cpu_that_another_program_holds(backend):
    import ray

    until(lambda: ray.available_resources().get("CPU") == 2)
    tenant = ray.remote(num_cpus=1)(type("Tenant", (), {})).remote()
    until(lambda: ray.available_resources().get("CPU") == 1)
    used, seen = backend(), set()
    try:
        play(
            Toy(pause=0.03),
            used,
            on_round=lambda _: seen.add((used.telemetry.workers_wanted, waiting_for_cpus())),
        )
    finally:
        ray.kill(tenant)
    assert seen == {(1, 0)}


def test_a_shard_that_needs_much_memory_runs_on_a_worker_that_declares_it(backend):
    used = backend()
    for toy in (Toy(rounds=1, memory=1e8), Toy(rounds=1, shards=1, memory=1e9)):
        assert bits(play(toy, used)) == undisturbed(toy)
    assert used.telemetry.retries == 0


def test_crews_change_no_bit_whatever_befalls_hands_and_leads(cluster, tmp_path, monkeypatch):
    """The pool runs in this process, where crews can be made small."""
    import ray

    from distrare.runtime.cluster import pool
    from distrare.runtime.cluster.share import driver_name

    @one_blas_thread()  # As the driver has it. Otherwise BLAS adds in another order.
    def on_crews(state):
        for number in itertools.count():
            if (plan := state.plan()) is None:
                return pack(state)
            state = state.advance(crews.simulate(plan, SEED, number))

    def on_a_thread(state):
        return pack(drive(Run(state, SEED), max_seconds=300, workers=1).state)

    def kill_the_lead(fault):
        struck(fault)
        ray.kill(next(member.actor for member in list(crews._members) if member.leading))
        fault.release()

    monkeypatch.setattr(pool, "crew_size", lambda workers, shards: 4 if workers > 2 else 1)
    node, telemetry = add_node(cluster, num_cpus=2), Telemetry()
    try:
        crews = pool.Pool(driver_name(0, 4), ["tests.toys"], 60, telemetry)
        split = first_state(load_job(CASES / "md1.toml", level=12, method="split", rel_error=0.1))
        until(lambda: on_crews(Toy()) and telemetry.workers == 4)
        assert on_crews(split) == on_a_thread(split)
        for index, kind in enumerate(("raise", "die", "crawl")):
            until(lambda: on_crews(Toy()) and telemetry.workers == 4)
            fault = Fault(kind, str(tmp_path), index=index, times=1 if kind != "crawl" else 9)
            killing = in_background(kill_the_lead, fault) if kind == "crawl" else None
            ended = unpack(on_crews(Toy(faults=(fault,))))
            assert pack(replace(ended, faults=())) == on_a_thread(Toy())
            assert not killing or killing.result(60) is None
        assert telemetry.workers_lost == 2
    finally:
        for member in crews._members:
            ray.kill(member.actor)
        cluster.remove_node(node)
