"""The cores and the memory that this process may use, on any system and inside any container."""

import contextlib
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

try:
    import resource  # Now, since a library cannot be loaded once the memory has run out.
except ImportError:
    resource = None  # type: ignore[assignment]

_PROC = Path("/proc/self")


def usable_cores() -> int:
    """The cores that this process may run on, within the CPU quota of each cgroup around it."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _cgroups("cpu"):
        for names in (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us")):
            if len(numbers := _limits(group, *names)) == 2:
                cores = min(cores, math.ceil(numbers[0] / numbers[1]))
    return cores


def usable_memory() -> float:
    """Bytes: the machine's, within the limit of each cgroup around this process and what its own leave."""
    names = ("memory.max", "memory.high", "memory.limit_in_bytes")
    shared = [each for group in _cgroups("memory") for each in _limits(group, *names)]
    taken = {line[0]: 1024 * int(line[1]) for line in _words(_PROC / "status") if line[2:] == ["kB"]}
    own = [max(cap - taken.get(counter, 0), 0) for counter, cap in _caps().items()]
    return min([_installed_memory(), *shared, *own])


def memory_cap() -> float:
    """Bytes: the least of this process's own limits, as `ulimit -v` and `ulimit -d` set them."""
    return min(_caps().values(), default=math.inf)


def _caps() -> dict[str, int]:
    """The process's own limits, by the line of its status that counts toward each."""
    if resource is None:
        return {}
    kinds = {"VmSize:": resource.RLIMIT_AS, "VmData:": resource.RLIMIT_DATA}
    caps = {counter: resource.getrlimit(kind)[0] for counter, kind in kinds.items()}
    return {counter: cap for counter, cap in caps.items() if cap != resource.RLIM_INFINITY}


def _installed_memory() -> float:
    with contextlib.suppress(AttributeError, ValueError, OSError):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")  # type: ignore[attr-defined,unused-ignore]
    with contextlib.suppress(ImportError):
        import psutil  # Installed on Windows alone.

        return float(psutil.virtual_memory().total)
    return math.inf


def _words(path: Path) -> list[list[str]]:
    try:
        return [line.split() for line in os.fsdecode(path.read_bytes()).splitlines()]
    except OSError:
        return []


def _limits(group: Path, *names: str) -> list[int]:
    """The positive numbers in those files. No limit is written as `max` or -1."""
    words = [word for name in names for line in _words(group / name) for word in line]
    return [int(word) for word in words if word.isdecimal() and int(word)]


def _cgroups(controller: str) -> Iterator[Path]:
    """This process's cgroup and all above it, of versions 1 and 2. A limit on any of them binds."""
    own = {}
    for line in _words(_PROC / "cgroup"):
        controllers, _, path = " ".join(line).partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for mount in _words(_PROC / "mountinfo"):
        kind, options = mount[-3], mount[-1].split(",")
        if kind in own and (kind == "cgroup2" or controller in options):
            root, place = (re.sub(r"\\([0-7]{3})", lambda m: chr(int(m[1], 8)), each) for each in mount[3:5])
            # A container sees only its own branch, mounted at the top.
            parts = own[kind].relative_to(root).parts if own[kind].is_relative_to(root) else ()
            yield from (
                Path(place, *parts[:depth]) for depth in range(len(parts) + 1) if ".." not in parts[:depth]
            )
