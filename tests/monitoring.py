"""A real Prometheus on loopback, under the configuration in deploy/."""

import contextlib
import json
import shutil
import subprocess

import pytest
import requests

from tests.clusters import ROOT, free_port

DEPLOY = ROOT / "deploy"

needs_prometheus = pytest.mark.skipif(
    not (shutil.which("prometheus") and shutil.which("promtool")),
    reason="Prometheus is not installed (on Debian: apt-get install prometheus)",
)


def get(url, **options):
    with requests.Session() as session:
        session.trust_env = False
        return session.get(url, timeout=60, **options)


def promtool(*arguments, text=None):
    done = subprocess.run(
        ["promtool", *arguments], input=text, text=True, capture_output=True, cwd=DEPLOY / "prometheus"
    )
    assert done.returncode == 0, done.stdout + done.stderr


@contextlib.contextmanager
def prometheus(directory, metrics_port):
    """Yields a function that evaluates a query. Only the target's port and the interval are changed."""
    config = (DEPLOY / "prometheus" / "prometheus.yml").read_text()
    (directory / "prometheus.yml").write_text(config.replace("9464", str(metrics_port)).replace(" 5s", " 2s"))
    shutil.copy(DEPLOY / "prometheus" / "alerts.yml", directory)
    address = f"127.0.0.1:{free_port()}"

    def query(expression):
        try:
            response = get(f"http://{address}/api/v1/query", params={"query": expression})
        except requests.ConnectionError:
            return []
        assert response.status_code in (200, 503), response.text
        return response.json()["data"]["result"] if response.ok else []

    flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", f"--web.listen-address={address}"]
    with subprocess.Popen(["prometheus", *flags], cwd=directory, stderr=subprocess.DEVNULL) as server:
        try:
            yield query
        finally:
            server.kill()


def dashboard_queries(run):
    """Every query of the dashboard, with Grafana's variables filled in."""
    dashboard = json.loads((DEPLOY / "grafana" / "distrare.json").read_text())
    queries = [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]
    return [query.replace("$run", run).replace("$__rate_interval", "1m") for query in queries]
