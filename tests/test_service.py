"""From `submit` to `result` on a two-node cluster that demands its token."""

import json
import os
import select
import signal
import socket
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest

import distrare
from distrare.cli import invoke
from distrare.errors import DistrareError
from distrare.runtime.cluster import releases
from distrare.runtime.service.start import objection
from tests import clusters
from tests.monitoring import dashboard_queries, get, needs_prometheus, prometheus, promtool
from tests.toys import CASES, same_answer, until

JOB = [CASES / "tandem2.toml", "--level=12", "--method=pw", "--seed=3"]
ENDLESS = "--rel-error=0.00001"


@pytest.fixture(scope="module")
def cluster():
    settings = {"DISTRARE_METRICS_PORT": str(clusters.free_port())}
    head = {"include_dashboard": True, "dashboard_host": "127.0.0.1", "dashboard_port": clusters.free_port()}
    with clusters.two_nodes(settings, **head) as cluster:
        yield cluster


@pytest.fixture
def url(cluster):
    return f"http://{cluster.webui_url}"


@pytest.fixture
def cli(capfd, url):
    """Runs a command in this process, against the cluster unless told otherwise. Returns what it printed."""

    def call(*arguments, status=0, ray=url):
        code = invoke([*map(str, arguments), *(["--ray", ray] if ray else [])])
        printed = capfd.readouterr()
        assert code == status, printed.err
        return json.loads(printed.out) if "--json" in arguments else printed.out + printed.err * bool(code)

    return call


def metrics():
    return get(f"http://127.0.0.1:{os.environ['DISTRARE_METRICS_PORT']}/metrics").text


def test_a_submitted_job_gives_the_local_answer(cli, tmp_path):
    local = cli("run", *JOB, "--json", ray=None)
    remote = cli("submit", *JOB, "--wait", "--json", "--out", tmp_path / "first")
    assert same_answer(remote) == same_answer(local)
    assert json.loads((tmp_path / "first" / "result.json").read_text()) == remote
    listed = cli("jobs", "--json")["jobs"][-1]
    assert (listed["state"], listed["status"]) == ("finished", "ok")
    job_id = listed["id"]
    assert job_id in cli("jobs")
    assert "finished: ok" in cli("status", job_id)
    assert "pw estimating" in cli("logs", job_id)
    assert cli("logs", job_id, "--follow") == cli("logs", job_id)
    assert cli("result", job_id, "--json", "--out", tmp_path / "first") == remote
    assert f'distrare_status{{run="{job_id}",status="ok"}} 1.0' in metrics()

    cli("run", *JOB, "--seed=4", "--out", tmp_path / "other", ray=None)
    assert "already holds a run" in cli("result", job_id, "--out", tmp_path / "other", status=2)


def test_a_sweep_with_a_data_file_needs_no_shared_disk(url, tmp_path):
    (tmp_path / "times.txt").write_text("0.2\n0.5\n0.9\n1.1\n")
    (tmp_path / "job.toml").write_text(
        '[[node]]\nname = "$(a) `b`"\narrival_rate = 1\n'
        'service = { dist = "empirical", file = "times.txt" }\n'
        '[event]\nlevel = 3\n[run]\nmethod = "naive"\nrel_error = 0.05\nseed = 1\n'
    )
    job = distrare.load_job(tmp_path / "job.toml")
    (tmp_path / "times.txt").unlink()
    remote = distrare.submit(job, url, vary="level=3,4", workers=1)
    assert remote.status()["state"] in ("running", "waiting", "finished")
    result = remote.result(out=tmp_path / "out")
    assert result.status == "ok"
    assert result.transitions == distrare.sweep(job, "level=3,4").transitions
    assert (tmp_path / "out" / "points.csv").exists()
    assert "naive" in remote.logs()
    remote.stop()
    assert remote.status()["state"] == "finished"


def test_a_submitted_sizing_gives_the_local_answer(cli):
    sizing = [
        CASES / "finite-loss.toml",
        "--vary=q2.capacity",
        "--target=1e-7",
        "--method=coupling",
        "--seed=1",
    ]
    local, remote = cli("size", *sizing, "--json", ray=None), cli("submit", *sizing, "--wait", "--json")
    assert remote["status"] == "ok"
    assert (remote["value"], remote["transitions"]) == (local["value"], local["transitions"])


@needs_prometheus
def test_prometheus_sees_a_live_job_and_its_final_values(cli, tmp_path):
    with prometheus(tmp_path, os.environ["DISTRARE_METRICS_PORT"]) as query:
        job_id = cli("submit", *JOB, ENDLESS, "--workers=1").strip()
        try:
            # An endless job never gets as far as its second opinion.
            queries = [each for each in dashboard_queries(job_id) if "second_opinion" not in each]
            assert len(queries) >= 12
            for expression in queries:
                until(lambda: [row for row in query(expression) if row["value"][1] != "NaN"])  # noqa: B023
            promtool("check", "metrics", text=metrics())
        finally:
            cli("stop", job_id)
        result = cli("result", job_id, "--json", status=3)
        until(lambda: query(f'distrare_status{{run="{job_id}", status="interrupted"}} == 1'))
        (row,) = query(f'distrare_estimate_log10{{run="{job_id}"}}')
        assert float(row["value"][1]) == pytest.approx(result["log10_estimate"], rel=1e-12)


@needs_prometheus
@pytest.mark.parametrize(("method", "timeout"), [("naive", 0.6), ("split", 1)], ids=["naive", "split"])
def test_calls_and_a_schedule_survive_a_killed_worker(method, timeout, cluster, url, tmp_path):
    rates = {"at": [0, 30], "values": [0.5, 2], "period": 40}
    call = distrare.call("api", timeout=timeout, attempts=2)
    client = distrare.node("client", arrival_rate=rates, servers="unlimited", calls=call)
    job = distrare.failure(distrare.network(client, distrare.node("api", service_rate=10)))
    options = {"method": method, "rel_error": 0.05, "seed": 1}
    local = distrare.estimate(job, workers=2, **options)
    with prometheus(tmp_path, os.environ["DISTRARE_METRICS_PORT"]) as query:
        remote = distrare.submit(job, url, workers=1, **options)

        def seen(metric, labels=""):
            rows = query(f'distrare_{metric}{{run="{remote.id}", {labels}}}')
            return float(rows[0]["value"][1]) if rows else 0

        (worker,) = until(lambda: f"{method} " in remote.logs() and clusters.busy_workers(cluster))
        os.kill(worker, signal.SIGSTOP)  # So that the job is still under way when Prometheus looks.
        try:
            rounds = until(lambda: seen("rounds_total"))
            assert seen("status", 'status="running"') == 1
        finally:
            os.kill(worker, signal.SIGKILL)
        result = remote.result()
        assert result.status == "ok"
        assert same_answer(result.to_dict()) == same_answer(local.to_dict())
        until(lambda: seen("status", 'status="ok"'))
        assert seen("rounds_total") == len(local.history) > rounds
        assert (seen("lost_workers_total"), seen("transitions_total")) == (1, local.transitions)
        assert seen("estimate_log10") == pytest.approx(local.log10_estimate, rel=1e-12)


def test_a_stopped_or_killed_job_is_resumed(cli, tmp_path):
    def progresses(job_id, past):
        return until(lambda: (now := cli("status", job_id, "--json")["round"]) > past and now)

    job_id = cli("submit", *JOB, ENDLESS, "--workers=1", "--out", tmp_path).strip()
    rounds = progresses(job_id, 0)
    assert "still running" in cli("result", job_id, status=1)
    assert "is on a cluster" in cli("report", tmp_path, status=2, ray=None)
    assert cli("stop", job_id, "--json")["state"] == "stopped"

    job_id = cli("resume", tmp_path, "--workers=1").strip()
    stopped = json.loads((tmp_path / "result.json").read_text())
    assert stopped["status"] == "interrupted"
    assert cli("status", job_id, "--json")["round"] >= rounds
    (entry,) = clusters.processes_with(f'"job_submission_id": "{job_id}"')
    os.kill(entry, signal.SIGKILL)
    assert "killed by signal 9" in cli("result", job_id, "--wait", status=1)
    assert cli("status", job_id, "--json")["status"] == "failed"

    final = cli("resume", tmp_path, "--rel-error=0.01", "--json", ray=None)
    assert final["status"] == "ok"
    assert final["replications"] >= stopped["replications"] > 0
    assert not (tmp_path / "submission.json").exists()


def test_run_joins_a_cluster_by_its_address(cli, cluster, monkeypatch):
    monkeypatch.delenv("RAY_AUTH_MODE")  # The token alone must do, on every release.
    joined = clusters.distrare("run", *JOB, "--json", "--workers=1", "--ray", cluster.address)
    assert joined.returncode == 0, joined.stderr
    assert same_answer(json.loads(joined.stdout)) == same_answer(cli("run", *JOB, "--json", ray=None))


def test_auto_ignores_a_dashboards_url_in_the_environment(cluster, url):
    current = Path(os.environ["RAY_TMPDIR"], "ray", "ray_current_cluster")
    current.write_text(cluster.address)  # As `ray start` leaves it.
    joined = clusters.distrare(
        "run", *JOB, "--workers=1", "--ray=auto", env=os.environ | {"RAY_ADDRESS": url}
    )
    assert joined.returncode == 0, joined.stderr


def test_the_token_goes_to_no_address_that_only_a_directory_names(cli, tmp_path):
    job_id = cli("submit", *JOB, "--workers=1", "--out", tmp_path).strip()
    cli("result", job_id, "--wait")
    with socket.create_server(("127.0.0.1", 0)) as stranger:
        named = f"http://127.0.0.1:{stranger.getsockname()[1]}"
        (tmp_path / "submission.json").write_text(
            json.dumps({"format_version": 1, "url": named, "id": job_id})
        )
        for ray in (None, "local"):
            said = cli("resume", tmp_path, status=2, ray=ray)
            assert f"with `distrare result {job_id} --ray {named} " in said
        with pytest.raises(DistrareError, match="If you trust"):
            distrare.resume(tmp_path)
        assert cli("resume", tmp_path, "--workers=1", "--wait", "--json")["status"] == "ok"
        assert not select.select([stranger], [], [], 0)[0]


def test_a_job_whose_node_is_gone_is_listed_with_the_others(cli, cluster, url):
    from distrare.runtime.service.transport import Transport

    node, job_id = clusters.add_node(cluster, resources={"doomed": 1}), "distrare-dead"
    Transport(url).submit_job(
        entrypoint="true",
        submission_id=job_id,
        entrypoint_resources={"doomed": 1},
        metadata={"distrare_version": "0.1.0"},
    )
    until(lambda: cli("status", job_id, "--json")["state"] == "finished")
    cluster.remove_node(node, allow_graceful=False)
    assert job_id in cli("jobs")
    assert "are lost if the node" in cli("result", job_id, status=1)


@pytest.mark.parametrize("token", ["", "0" * 64], ids=["missing", "wrong"])
def test_a_bad_token_gets_the_fix(cluster, url, token):
    for arguments in (["jobs", "--ray", url], ["run", *JOB, "--ray", cluster.address]):
        done = clusters.distrare(*arguments, env=os.environ | {"RAY_AUTH_TOKEN": token})
        assert done.returncode == 1
        assert "RAY_AUTH_TOKEN" in done.stderr.splitlines()[-1]
        assert "Traceback" not in done.stderr


def test_a_missing_dependency_gets_the_fix_at_submission(cli, monkeypatch):
    monkeypatch.setattr(
        metadata.PathDistribution, "requires", ["numpy>=1", "pygraphviz>=99", "absent-package>=2"]
    )
    assert "lacks absent-package: run `pip install 'absent-package>=2'`" in cli("submit", *JOB, status=1)


def test_other_versions_get_the_fix(url, monkeypatch):
    assert "has Python" in objection("<3", [])
    assert "run `pip install 'numpy<1'`" in objection(">=3", ["numpy<1"])
    assert objection(">=3", ["numpy", "absent-package; extra == 'dev'"]) is None
    assert f'"{releases.REQUIREMENT}"' in (clusters.ROOT / "pyproject.toml").read_text()
    monkeypatch.setattr(releases, "NEWEST", (2, 40))
    with pytest.raises(
        DistrareError, match=r"has Ray 2\.\d+.*pip install 'ray\[default\]>=2\.53,<.* every node"
    ):
        distrare.submit("mm1", url)


def test_joining_from_another_release_says_what_to_install(cluster):
    script = "import ray; ray.__version__ = '2.55.9'; from distrare.cli import main; main()"
    command = [sys.executable, "-c", script, "run", *JOB, "--ray", cluster.address]
    done = subprocess.run(command, capture_output=True, text=True)
    assert f"run `pip install 'ray[default]=={metadata.version('ray')}'` here" in done.stderr


def test_a_wrong_address_or_id_gets_the_fix(cli, cluster):
    with clusters.closed_port() as port:
        assert "No Ray cluster answers" in cli("submit", *JOB, status=1, ray=f"http://127.0.0.1:{port}")
    assert "the URL of its dashboard" in cli("jobs", status=1, ray=cluster.address)
    assert "must be the URL" in cli("jobs", status=2, ray="local")
    for job_id in ("distrare-00000000", "no such job"):
        assert "`distrare jobs` lists them" in cli("status", job_id, status=2)
