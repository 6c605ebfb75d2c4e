"""Other people's machines: containers, little memory, no POSIX, and a cache that cannot be written."""

import json
import os
import subprocess
import sys

import pytest

import distrare
from distrare import machine
from distrare.errors import NotApplicableError
from distrare.methods.exact import task
from tests.toys import CASES
from tests.truth import known, z_score

GIB = 2**30

LAYOUTS = {
    "version 2, nested": (
        "0::/pods/pod/box",
        ["/ {} rw - cgroup2 cgroup2 rw"],
        {
            "pods/pod/memory.max": GIB,
            "pods/pod/box/memory.max": "max",
            "pods/cpu.max": "250000 100000",
            "pods/pod/box/cpu.max": "max 100000",
            "other/memory.max": 1,
        },
    ),
    "version 2, in a namespace": (
        "0::/",
        ["/ {} rw shared:4 - cgroup2 none rw"],
        {"memory.max": 2 * GIB, "memory.high": GIB, "cpu.max": "300000 100000"},
    ),
    "version 1, nested": (
        "5:cpuset:/elsewhere\n4:memory:/job/step\n2:cpu,cpuacct:/job/step\n0::/",
        ["/ {}/memory rw - cgroup cgroup rw,memory", "/ {}/cpu rw - cgroup cgroup rw,cpu,cpuacct"],
        {
            "memory/memory.limit_in_bytes": 2**63 - 4096,
            "memory/job/memory.limit_in_bytes": GIB,
            "cpu/cpu.cfs_quota_us": -1,
            "cpu/cpu.cfs_period_us": 100000,
            "cpu/job/step/cpu.cfs_quota_us": 150000,
            "cpu/job/step/cpu.cfs_period_us": 50000,
        },
    ),
    "version 1, in Docker": (
        "4:memory:/docker/abc\n2:cpu:/docker/abc",
        [
            "/docker/abc {}/memory ro - cgroup cgroup rw,memory",
            "/docker/abc {}/cpu ro - cgroup cgroup rw,cpu",
        ],
        {
            "memory/memory.limit_in_bytes": GIB,
            "cpu/cpu.cfs_quota_us": 300000,
            "cpu/cpu.cfs_period_us": 100000,
        },
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_tightest_cgroup_binds(layout, tmp_path, monkeypatch):
    groups, mounts, limits = LAYOUTS[layout]
    top = tmp_path / "c group"
    for name, text in limits.items():
        (top / name).parent.mkdir(parents=True, exist_ok=True)
        (top / name).write_text(f"{text}\n")
    monkeypatch.setattr(machine, "_PROC", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert machine.usable_cores() == 64
    assert machine.usable_memory() > GIB
    (tmp_path / "cgroup").write_text(groups)
    escaped = str(top).replace(" ", r"\040")
    (tmp_path / "mountinfo").write_text("".join(f"30 20 0:26 {each.format(escaped)}\n" for each in mounts))
    assert (machine.usable_cores(), machine.usable_memory()) == (3, GIB)


def test_a_machine_that_is_short_of_memory_says_so(monkeypatch):
    job = distrare.load_job(CASES / "tandem3.toml", level=25, seed=1)
    assert distrare.estimate(job).method == "exact"
    monkeypatch.setattr(task, "usable_memory", lambda: 1e5)
    result = distrare.estimate(job)
    assert (result.status, result.method) == ("ok", "reversal")
    assert "exact lacked memory" in result.answer.why
    assert abs(z_score(result.answer, *known("tandem3", 25))) < 4
    with pytest.raises(NotApplicableError, match="GB of memory, and it may use 5e-05 GB on the machine"):
        distrare.estimate(job, method="exact")


WITHOUT_POSIX = """
import os, signal, sys, time
sys.modules.update(dict.fromkeys(["fcntl", "resource", "pwd", "grp", "termios"]))
for owner, names in (
    (os, "sysconf sched_getaffinity fork getuid geteuid killpg O_NOFOLLOW"),
    (signal, "SIGKILL SIGHUP SIGALRM SIGPIPE"),
    (time, "pthread_getcpuclockid clock_gettime"),
):
    for name in names.split():
        if hasattr(owner, name):
            delattr(owner, name)
from distrare.cli import invoke
from distrare.runtime.directory import holding
assert invoke(["run", sys.argv[1], "--level=25", "--out", "out", "--json"]) == 0
with holding("out"):
    assert invoke(["resume", "out"]) == 2
assert invoke(["resume", "out", "--json"]) == 0
"""


def test_a_run_needs_nothing_that_windows_lacks(tmp_path):
    command = [sys.executable, "-X", "warn_default_encoding", "-c", WITHOUT_POSIX, CASES / "tandem3.toml"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Another run is writing" in done.stderr
    assert not [line for line in done.stderr.splitlines() if "distrare" in line and "EncodingWarning" in line]
    assert json.loads((tmp_path / "out" / "result.json").read_text())["method"] == "exact"
