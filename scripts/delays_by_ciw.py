"""Delays through two real networks: against Ciw where it can see them, and far beyond by two methods.

python -m scripts.delays_by_ciw
"""

import math
import random
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import ciw
import numpy as np

import distrare as dr
from distrare.model.distributions import MMPP, Deterministic, Distribution, Exponential, Lognormal

_FIELD = Path(__file__).parents[1] / "tests" / "field"
_TIMES = {"real-web": (0.67, 3.6), "real-uplink": (17.6, 54.0)}
"""Those that about one customer in 1e3, and in 1e9, exceeds."""
_RUNS, _CUSTOMERS = 24, 60_000


class _Bursty(ciw.dists.Distribution):  # type: ignore[misc]
    def __init__(self, law: MMPP) -> None:
        self.silent, _, stationary = law.markov_phases()
        self.rates, self.phases = law.rates, range(len(law.rates))
        self.phase = random.choices(self.phases, stationary.tolist())[0]

    def sample(self, t: Any = None, ind: Any = None) -> float:
        gap = 0.0
        while True:
            rates = [*self.silent[self.phase].tolist(), self.rates[self.phase]]
            gap += random.expovariate(sum(rates))
            if (jump := random.choices(range(len(rates)), rates)[0]) not in self.phases:
                return gap
            self.phase = jump


def _theirs(law: Distribution | None) -> Any:
    match law:
        case Exponential():
            return ciw.dists.Exponential(law.rate)
        case Lognormal():
            return ciw.dists.Lognormal(law.mu, law.sigma)
        case Deterministic():
            return ciw.dists.Deterministic(law.value)
        case MMPP():
            return _Bursty(law)
    assert law is None
    return None


def _late_share(name: str, seed: int) -> float:
    """The buffers are left out, since Ciw would block at them. They are full for one customer in 1e9."""
    network, time = dr.load_job(_FIELD / f"{name}.toml").network, _TIMES[name][0]
    ciw.seed(seed)
    simulation = ciw.Simulation(
        ciw.create_network(
            arrival_distributions=[_theirs(node.arrival) for node in network.nodes],
            service_distributions=[_theirs(node.service) for node in network.nodes],
            number_of_servers=network.servers.tolist(),
            routing=network.routing.tolist(),
        )
    )
    simulation.simulate_until_max_customers(_CUSTOMERS)
    visits = [each.data_records for each in simulation.nodes[-1].all_individuals[_CUSTOMERS // 100 :]]
    return float(np.mean([records[-1].exit_date - records[0].arrival_date > time for records in visits]))


def main() -> None:
    for name, (near, far) in _TIMES.items():
        job = dr.delay(dr.load_job(_FIELD / f"{name}.toml").network, near)
        with ProcessPoolExecutor() as pool:
            shares = np.array(list(pool.map(_late_share, [name] * _RUNS, range(_RUNS))))
        error = shares.std(ddof=1) / math.sqrt(_RUNS) / shares.mean()
        print(f"{name} over {near}: Ciw {shares.mean():.3g} ± {error:.1%}", flush=True)
        for time, method in ((near, "auto"), (far, "auto"), (far, "ce-state"), (far, "split")):
            found = dr.estimate(job, time=time, method=method, rel_error=0.05, max_seconds=60, seed=1)
            summary = f"{found.summary().headline} [{found.status}] in {found.seconds:.1f} s"
            print(f"{name} over {time}: {method} {summary}", flush=True)


if __name__ == "__main__":
    main()
