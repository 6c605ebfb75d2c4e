"""A local run keeps to loopback, and leaves nothing behind."""

import ipaddress
import json
import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from distrare.compiled.cache import cache_root
from tests.clusters import DISTRARE, closed_port, distrare, processes_with
from tests.toys import CASES, same_answer, until

RUN = ["run", str(CASES / "tandem2.toml"), "--level=12", "--method=pw", "--seed=3", "--workers=1", "--json"]


def sandbox():
    """A network namespace with loopback alone, where one can be had, in case the guard is broken."""
    prefix = ["unshare", "--map-root-user", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "-"]
    works = shutil.which("unshare") and subprocess.run([*prefix, "true"], capture_output=True).returncode == 0
    return prefix if works else []


def command_of(pid):
    return [os.path.basename(word) for word in Path(f"/proc/{pid}/cmdline").read_text().split("\0")]


@pytest.mark.skipif(not shutil.which("strace"), reason="strace is not installed")
def test_local_runs_bind_and_connect_to_loopback_only(tmp_path):
    results = []
    for backend in ([], ["--ray=local"]):
        trace = tmp_path / "trace"
        strace = [
            "strace",
            "-f",
            "--seccomp-bpf",
            "-o",
            trace,
            "-e",
            "trace=bind,connect,sendto,sendmsg,sendmmsg",
        ]
        done = subprocess.run(
            [*sandbox(), *strace, *DISTRARE, *RUN, "--metrics-port=0", *backend],
            capture_output=True,
            timeout=600,
        )
        assert done.returncode == 0, done.stderr
        results.append(same_answer(json.loads(done.stdout)))
        text = trace.read_text(errors="replace")
        addresses = set(re.findall(r'inet_(?:addr\(|pton\(AF_INET6, )"([^"]+)"', text))
        assert "127.0.0.1" in addresses
        assert all(ipaddress.ip_address(each.removeprefix("::ffff:")).is_loopback for each in addresses), (
            addresses
        )
        assert "htons(53)" not in text
    assert results[0] == results[1]


def test_ctrl_c_prints_the_answer_so_far_and_leaves_no_process(tmp_path):
    home = tmp_path / "home"
    home.mkdir()
    settings = {"DISTRARE_TEST": str(tmp_path), "HOME": str(home), "NUMBA_CACHE_DIR": str(cache_root())}
    marker = f"DISTRARE_TEST={tmp_path}"
    with subprocess.Popen(
        [*sandbox(), *DISTRARE, *RUN, "--ray=local", "--rel-error=0.00001"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | settings,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert any(line.startswith("round") for line in process.stderr)
        commands = [command_of(pid) for pid in processes_with(marker)]
        priorities = {os.getpriority(os.PRIO_PROCESS, pid) for pid in processes_with(marker)}
        os.killpg(process.pid, signal.SIGINT)  # As a terminal does.
        printed, said = process.communicate(timeout=120)
    assert any("raylet" in command[0] for command in commands)
    assert not {"monitor.py", "log_monitor.py", "dashboard.py"} & {word for each in commands for word in each}
    assert any(command[0].startswith("ray::Worker") for command in commands)
    assert priorities == {os.getpriority(os.PRIO_PROCESS, 0)}
    assert process.returncode == 130
    assert json.loads(printed)["status"] == "interrupted"
    assert json.loads(printed)["estimate"] > 0
    assert "Traceback" not in said
    until(lambda: not processes_with(marker), seconds=10)
    assert not list(home.iterdir())


def test_an_address_where_nothing_listens_is_named():
    with closed_port() as port:
        done = distrare(*RUN, f"--ray=127.0.0.1:{port}")
    assert done.returncode == 1
    assert f"No Ray cluster answers at 127.0.0.1:{port}" in done.stderr
