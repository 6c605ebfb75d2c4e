"""The metrics of a local run, and the files in deploy/."""

import logging
import os
import re
from pathlib import Path

import jsonschema
import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from distrare import __version__
from distrare.errors import InputError
from distrare.methods.starting import first_state
from distrare.runtime.cluster.releases import NEWEST
from distrare.runtime.session import execute
from tests.clusters import closed_port
from tests.monitoring import DEPLOY, dashboard_queries, get, needs_prometheus, promtool
from tests.toys import JOB, Toy
from tests.truth import known


def scrape(caplog, state=None, **request):
    """The metrics as they stand after the last round of a run, by default a toy's."""
    caplog.set_level(logging.INFO, "distrare")
    responses = []

    def on_round(line):
        url = re.findall(r"http://127\.0\.0\.1:\d+/metrics", caplog.text)[-1]
        responses.append(get(url, **request))

    execute(JOB, state or Toy(), seed=4, workers=2, metrics_port=0, on_round=on_round)
    return responses[-1]


def test_splitting_reports_its_estimate(caplog):
    text = scrape(caplog, first_state(JOB.with_level(20).with_options(method="split", rel_error=0.1))).text
    assert 'method="split"' in text
    figure = float(re.search(r"^distrare_estimate_log10\S* (\S+)", text, re.MULTILINE)[1])
    assert abs(figure * 2.302585 - known("mm1", 20)[0]) < 0.4


def test_the_second_opinion_is_reported(caplog):
    text = scrape(caplog, first_state(JOB.with_level(20).with_options(method="ce-state"))).text
    figures = dict(re.findall(r"^(distrare_second_opinion\w+)\S* (\S+)", text, re.MULTILINE))
    distance, error = map(float, figures.values())
    assert 0 < distance <= 3 and error < 0.01
    assert all(name in " ".join(dashboard_queries("any")) for name in figures)


def test_the_metrics_tell_the_truth(caplog):
    samples = [
        each for family in text_string_to_metric_families(scrape(caplog).text) for each in family.samples
    ]
    assert {sample.labels["run"] for sample in samples} == {"seed-4"}
    values = {sample.name.removeprefix("distrare_"): sample.value for sample in samples}
    expected = {
        "rounds_total": 3,
        "level": 5,
        "estimate_log10": -3,
        "relative_error_ratio": 0.25,
        "effective_samples": 100,
        "replications": 30,
        "transitions_total": 3 * 370,
        "workers": 2,
        "retries_total": 0,
        "shard_duration_seconds_count": 3 * 37,
        "update_duration_seconds_count": 3,
    }
    assert {name: values[name] for name in expected} == expected
    shown = " ".join(dashboard_queries("any"))
    assert [name for name in values if not name.endswith(("_sum", "_count")) and name not in shown] == []


def test_a_token_guards_the_metrics_if_one_is_set(caplog, monkeypatch):
    monkeypatch.setenv("DISTRARE_METRICS_TOKEN", "sesame")
    assert scrape(caplog).status_code == 401
    assert scrape(caplog, headers={"Authorization": "Bearer other"}).status_code == 401
    assert "distrare_level" in scrape(caplog, headers={"Authorization": "Bearer sesame"}).text


def test_a_port_in_use_is_named():
    with closed_port() as port, pytest.raises(InputError, match=f"port {port}.*--metrics-port"):
        execute(JOB, Toy(), metrics_port=port)


@needs_prometheus
def test_promtool_accepts_the_metrics_the_configuration_and_the_alerts(caplog):
    promtool("check", "metrics", text=scrape(caplog).text)
    promtool("check", "config", "prometheus.yml")
    promtool("check", "config", "--syntax-only", "kubernetes.yml")
    promtool("check", "config", "--syntax-only", "compose.yml")
    promtool("test", "rules", "alerts_test.yml")


def load(path):
    return yaml.load(path.read_text(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))


def closed(schema):
    """The schema with unknown keys refused, as kubectl refuses them."""
    if not isinstance(schema, dict):
        return schema
    schema = {key: closed(value) for key, value in schema.items()}
    strict = schema.get("type") == "object" and "properties" in schema
    return {"additionalProperties": False, **schema} if strict else schema


@pytest.mark.skipif(
    "KUBERAY_SCHEMAS" not in os.environ, reason="KUBERAY_SCHEMAS does not name KubeRay's config/crd/bases"
)
@pytest.mark.parametrize("kind", ["raycluster", "rayjob"])
def test_the_manifests_fit_kuberays_schemas(kind):
    definition = load(Path(os.environ["KUBERAY_SCHEMAS"], f"ray.io_{kind}s.yaml"))
    (schema,) = (each["schema"] for each in definition["spec"]["versions"] if each["name"] == "v1")
    validator = jsonschema.Draft4Validator(closed(schema["openAPIV3Schema"]))
    manifest = load(DEPLOY / "kubernetes" / f"{kind}.yaml")
    validator.validate(manifest)
    manifest["spec"]["misspelt"] = 1
    assert not validator.is_valid(manifest)


def test_the_manifests_match_the_package_and_demand_tokens():
    cluster, job, service = (
        load(DEPLOY / "kubernetes" / f"{name}.yaml") for name in ("raycluster", "rayjob", "metrics")
    )
    spec = cluster["spec"]
    assert job["spec"]["rayClusterSpec"] == spec
    assert spec["rayVersion"].startswith("{}.{}.".format(*NEWEST))
    assert (spec["authOptions"]["mode"], spec["headGroupSpec"]["serviceType"]) == ("token", "ClusterIP")
    head = spec["headGroupSpec"]["template"]
    assert head["metadata"]["labels"] == service["spec"]["selector"]
    assert head["spec"]["containers"][0]["image"] == f"distrare:{__version__}"
    assert "DISTRARE_METRICS_TOKEN" in [variable["name"] for variable in head["spec"]["containers"][0]["env"]]


def test_the_manifests_scale_and_only_the_autoscalers_pod_has_a_token():
    spec = load(DEPLOY / "kubernetes" / "raycluster.yaml")["spec"]
    (workers,) = spec["workerGroupSpecs"]
    assert spec["enableInTreeAutoscaling"]
    assert workers["minReplicas"] < workers["maxReplicas"]
    assert spec["headGroupSpec"]["template"]["spec"]["automountServiceAccountToken"]
    assert not workers["template"]["spec"]["automountServiceAccountToken"]


def test_compose_services_have_networks_of_their_own_and_find_each_other_by_name():
    compose = load(DEPLOY / "compose.yaml")
    services = compose["services"]
    assert not [name for name, service in services.items() if "network_mode" in service]
    config = services["prometheus"]["command"][0].removeprefix("--config.file=/etc/")
    (scrape,) = load(DEPLOY / config)["scrape_configs"]
    (source,) = load(DEPLOY / "grafana" / "datasources.yml")["datasources"]
    for caller, address in (
        ("prometheus", scrape["static_configs"][0]["targets"][0]),
        ("grafana", source["url"].removeprefix("http://")),
        ("worker", services["worker"]["command"][3].removeprefix("--address=")),
    ):
        networks = (
            services[name].get("networks", ["default"]) for name in (caller, address.partition(":")[0])
        )
        assert set.intersection(*map(set, networks))
    secret = scrape["authorization"]["credentials_file"].removeprefix("/run/secrets/")
    assert services["prometheus"]["secrets"] == [secret]
    assert compose["secrets"][secret]["environment"] in services["head"]["environment"]


def test_a_job_that_falls_silent_while_running_shows_as_failed(caplog, monkeypatch):
    from distrare.runtime.service import board

    def statuses():
        samples = [each for family in postings.collect() for each in family.samples if each.value]
        return {each.labels["run"]: each.labels["status"] for each in samples if "status" in each.labels}

    postings = board.Postings()
    postings.post("seed-4", scrape(caplog).text)
    postings.post("done", '# TYPE distrare_status gauge\ndistrare_status{run="done",status="ok"} 1\n')
    assert statuses() == {"seed-4": "running", "done": "ok"}
    monkeypatch.setattr(board, "SILENT_SECONDS", -1)
    assert statuses() == {"seed-4": "failed", "done": "ok"}


def test_compose_publishes_on_loopback_only_and_its_files_exist():
    services = load(DEPLOY / "compose.yaml")["services"]
    assert set(services) == {"head", "worker", "prometheus", "grafana"}
    for service in services.values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        mounts = [volume.partition(":")[0] for volume in service.get("volumes", ())]
        assert all((DEPLOY / mount).exists() for mount in mounts if mount.startswith("."))
    for name in ("head", "worker"):
        assert services[name]["environment"]["RAY_AUTH_TOKEN"].startswith("${RAY_AUTH_TOKEN:?")
    copied = re.findall(r"^COPY (.*) \S+$", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE)
    assert all((DEPLOY.parent / name).exists() for name in " ".join(copied).split())
