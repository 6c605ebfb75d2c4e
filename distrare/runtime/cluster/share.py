"""How jobs share a cluster. Each driver works out the same split from the names of all the drivers."""

import re
import secrets
from collections.abc import Iterable

_NAME = re.compile(r"distrare-driver-\d+-\w+-(\d+)")


def driver_name(started: float, limit: int | None) -> str:
    """Sorts by the job's start, and carries its limit on workers."""
    return f"distrare-driver-{int(started * 1000):015d}-{secrets.token_hex(4)}-{limit or 0}"


def fair_share(name: str, actors: Iterable[str], cpus: int) -> int:
    """The workers that the named driver asks for: at least one, for which it may have to wait.

    CPUs are split evenly, what a job's limit leaves over goes to the others, and older jobs get the
    remainder. A job that is alone asks for its whole limit, which lets an autoscaler add nodes.
    """
    limits = {each: int(match[1]) for each in {name, *actors} if (match := _NAME.fullmatch(each))}
    if len(limits) == 1 and limits[name]:
        return limits[name]
    shares = dict.fromkeys(sorted(limits), 0)
    while cpus and (hungry := [each for each in shares if shares[each] != (limits[each] or None)]):
        for each in hungry[:cpus]:
            shares[each] += 1
        cpus -= min(cpus, len(hungry))
    return max(shares[name], 1)
