"""How long large exports and traces take, in how much memory, and how well an import predicts.

python -m scripts.benchmarks.exports [files | limits | round-trip]
"""

import datetime
import gzip
import json
import math
import multiprocessing
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import distrare as dr
from scripts.benchmarks.times import cost_of
from tests import tracing

_ROWS = 10**6
_SPANS_IN_A_CHECKOUT = 10.2
_POINT = (
    '{{"metric":"http_req_duration","type":"Point",'
    '"data":{{"time":"{iso}","value":{ms:.3f},"tags":{{"name":"/a"}}}}}}'
)
_FORMS = {
    "k6's CSV": ("metric_name,timestamp,metric_value,name", "http_req_duration,{epoch:.0f},{ms:.6f},/a"),
    "k6's JSON": ("", _POINT),
    "JMeter's XML": (
        "<testResults>",
        '<httpSample t="{ms:.0f}" ts="{epoch:.0f}000" s="true" lb="home" rc="200"/>',
    ),
    "nginx": (
        "",
        '192.0.2.7 - - [{local} +0000] "GET /a HTTP/1.1" 200 612 "-" "curl/8.5.0" rt={s:.3f} urt="{s:.3f}"',
    ),
    "HAProxy": (
        "",
        'lb haproxy[4]: 192.0.2.7:40 [{local}.003] web app/s1 0/0/1/2/{ms:.0f} 200 512 - - ---- "GET /a"',
    ),
    "Arrival times": ("timestamp,tokens", "{iso},7"),
}
_ENDLESS = {
    "Spaces": (b"", b" "),
    "Empty lines": (b"latency_ms\n", b"\n"),
    "One JSON string": (b'{"data": ["', b"a"),
    "Empty lists": (b"[", b"[],"),
    "One XML attribute": (b'<testResults><httpSample lb="', b"a"),
}


def _write_rows(path: Path, form: str, rows: int) -> None:
    (heading, pattern), rng, now = _FORMS[form], np.random.default_rng(1), 1_767_603_600.0
    with path.open("w") as file:
        print(heading, file=file)
        for gap, ms in zip(
            rng.exponential(0.5, rows).tolist(), rng.lognormal(3, 0.8, rows).tolist(), strict=True
        ):
            at = datetime.datetime.fromtimestamp(now := now + gap, datetime.UTC)
            fields = {"iso": at.isoformat(), "local": f"{at:%d/%b/%Y:%H:%M:%S}", "epoch": now}
            print(pattern.format(ms=ms, s=ms / 1000, **fields), file=file)


def _write_spans(path: Path, form: str, spans: int) -> None:
    tracing.write(path, tracing.traces(tracing.checkout(), math.ceil(spans / _SPANS_IN_A_CHECKOUT)), form)


def _apart(write: Callable[[Path, str, int], None], path: Path, form: str, size: int) -> None:
    """In a process of its own, since a child's peak memory starts at its parent's."""
    writer = multiprocessing.Process(target=write, args=(path, form, size))
    writer.start()
    writer.join()


def _validate(file: Path, key: str = "service") -> list[str]:
    node = {"arrival_rate": "1/s"} if key == "service" else {"service_rate": "10/s"}
    job = {"node": [node | {key: {"dist": "empirical", "file": file.name}}], "event": {"level": 30}}
    file.with_name("job.json").write_text(json.dumps(job))
    return ["validate", str(file.with_name("job.json"))]


def _import(file: Path) -> list[str]:
    return ["import", str(file), "--out", str(file.with_name("job.toml"))]


def files(file: Path) -> Iterator[str]:
    yield "| File | MiB | Exit status | CPU seconds for a tenth | CPU seconds | Peak MiB |"
    yield "|---|--:|--:|--:|--:|--:|"
    for form in (*tracing.FORMATS, *_FORMS):
        traced, costs = form in tracing.FORMATS, []
        for size in (_ROWS // 10, _ROWS):
            _apart(_write_spans if traced else _write_rows, file, form, size)
            costs.append(
                cost_of(
                    _import(file)
                    if traced
                    else _validate(file, "arrival" if "Arrival" in form else "service")
                )
            )
        (_, tenth, _), (status, seconds, peak) = costs
        megabytes = file.stat().st_size / 2**20
        yield f"| {form} | {megabytes:.0f} | {status} | {tenth:.1f} | {seconds:.1f} | {peak:.0f} |"


def limits(file: Path) -> Iterator[str]:
    yield "| 20 GiB in a gzip | Command | Exit status | CPU seconds | Peak MiB |\n|---|---|--:|--:|--:|"
    for name, (opening, filling) in _ENDLESS.items():
        file.write_bytes(gzip.compress(opening) + gzip.compress(filling * (2**24 // len(filling))) * 1280)
        for words in (_validate(file), _import(file)):
            status, seconds, peak = cost_of(words)
            yield f"| {name} | {words[0]} | {status} | {seconds:.1f} | {peak:.0f} |"


def _p999(job: dr.Job) -> float:
    """From the shares over two times on either side of it."""
    times = (95.0, 115.0)
    logs = [math.log(dr.estimate(job, time=time, rel_error=0.02, seed=1).estimate or 0) for time in times]
    return times[0] + (times[1] - times[0]) * (logs[0] - math.log(1e-3)) / (logs[0] - logs[1])


def round_trip(file: Path) -> Iterator[str]:
    example = dr.load_job("checkout")
    pools = {node.name: node.servers for node in example.network.nodes[1:]}
    replicas = {node.name: node.replicas for node in example.network.nodes}
    truth = _p999(example)
    yield f"| Traces | Seed | p99.9 (ms) | Over the example's {truth:.1f} ms |\n|--:|--:|--:|--:|"
    for count, seed in ((1000, 1), (1000, 2), (1000, 3), (5000, 4), (5000, 5)):
        tracing.write(file, tracing.traces(tracing.checkout(), count, seed=seed))
        found = _p999(dr.import_traces(file, rate="240/s", servers=pools, replicas=replicas).job)
        yield f"| {count:,} | {seed} | {found:.1f} | {found / truth - 1:+.1%} |"


if __name__ == "__main__":
    parts = {"files": files, "limits": limits, "round-trip": round_trip}
    with tempfile.TemporaryDirectory() as folder:
        for part in sys.argv[1:] or parts:
            for line in parts[part](Path(folder, "export")):
                print(line, flush=True)
