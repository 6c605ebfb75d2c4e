"""A staffing beside one by Erlang C in each stretch: python -m scripts.staffing_by_erlang

Erlang C gives the share of callers who wait over a time, as if a stretch lasted for ever and its times were
exponential. Both plans are judged by a fresh run of the whole day, and one of its worst half hour.
"""

import argparse
import itertools
import math
from typing import Any

import distrare as dr

_CHANGES = (0, 360, 480, 720, 1020, 1260)
_RATES = (0.5, 1.5, 4, 3, 2, 1)
_MEAN_SERVICE, _LONGEST_WAIT, _TARGET, _STRETCH, _DAY = 4.0, 1.0, 1e-4, 30, 1440


def late_share(rate: float, servers: int) -> float:
    """By Erlang C."""
    demand, blocked = rate * _MEAN_SERVICE, 1.0
    for count in range(1, servers + 1):
        blocked = demand * blocked / (count + demand * blocked)
    waits = blocked / (1 - demand / servers * (1 - blocked))
    return waits * math.exp(-(servers - demand) * _LONGEST_WAIT / _MEAN_SERVICE)


def erlang_servers(rate: float) -> int:
    stable = itertools.count(math.floor(rate * _MEAN_SERVICE) + 1)
    return next(servers for servers in stable if late_share(rate, servers) <= _TARGET)


def day(servers: dict[str, Any], window: list[float] | None = None) -> dr.Job:
    agents = dr.node(
        "agents",
        arrival_rate={"at": _CHANGES, "values": _RATES, "period": _DAY},
        servers=servers,
        service={"dist": "lognormal", "mean": _MEAN_SERVICE, "cv": 0.8},
    )
    return dr.delay(dr.network(agents, time_unit="min"), _LONGEST_WAIT, part="wait", window=window)


def judged(name: str, plan: dict[str, Any], seed: int) -> str:
    whole = dr.estimate(day(plan), rel_error=0.02, seed=seed)
    stretches = [each for each in whole.diagnostics["stretches"] if each["log10_estimate"] is not None]
    worst = max(stretches, key=lambda each: each["log10_estimate"])
    alone = dr.estimate(day(plan, [worst["from"], worst["to"]]), rel_error=0.05, seed=seed)
    hours, (hour, minute) = sum(plan["values"]) * _STRETCH / 60, divmod(int(worst["from"]), 60)
    return (
        f"| {name} | {hours:g} | {whole.estimate:.1e} [{whole.status}] "
        f"| {alone.estimate:.1e} [{alone.status}], from {hour:02}:{minute:02} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    seed, starts = parser.parse_args().seed, list(range(0, _DAY, _STRETCH))
    rates = [_RATES[sum(change <= start for change in _CHANGES) - 1] for start in starts]
    by_erlang = {"at": starts, "values": [erlang_servers(rate) for rate in rates], "period": _DAY}
    found = dr.size(day(by_erlang), "agents.servers", _TARGET, seed=seed, max_seconds=600)
    assert isinstance(found, dr.StaffingResult) and found.value, found
    print(f"The search took {found.seconds:.0f} s.\n{by_erlang['values']}\n{found.value['values']}\n")
    print("| Plan | Server-hours | The whole day | The worst half hour |\n|---|--:|--:|---|")
    for name, plan in (("Erlang C", by_erlang), ("`size`", found.value)):
        print(judged(name, plan, seed + 1), flush=True)


if __name__ == "__main__":
    main()
