"""What users see of the tilt under which `ce-state` ran its populations."""

import numpy as np

from distrare.arrays import Array, Floats, Ints
from distrare.dynamics.engine.plain_run import engine_job
from distrare.dynamics.tables import rate_factors
from distrare.methods.splitting.basis import Basis
from distrare.methods.splitting.importance import AXES, assess_all
from distrare.model.problem import Problem
from distrare.records import record


@record("age-tilt")
class AgeTilt:
    """h of the way with the largest share. No walk of single paths can start from it."""

    basis: Basis
    coefficients: Floats

    def _log_values(self, problem: Problem, queues: Ints) -> Floats:
        """With every service just begun."""
        job, nodes = problem.job, queues.shape[1]
        net, usual = engine_job(job).net, np.zeros(nodes, dtype=np.int64)
        h, streams = (
            self.basis.importance(job, net, self.basis.model, usual, self.coefficients),
            net.streams[:nodes],
        )
        clocks = np.minimum(queues, job.network.servers) * streams["timed"]
        rows = np.zeros((len(queues), 1 + nodes + 2 * clocks.sum(axis=1).max()))
        rows[:, 0], rows[:, 1 : 1 + nodes] = clocks.sum(axis=1), queues
        for row, running in zip(rows, clocks, strict=True):
            row[1 + nodes :: 2][: running.sum()] = np.repeat(streams["slot"], running)
        log_values = np.zeros(len(rows))
        assess_all(h, rows, np.zeros((len(rows), AXES + 1), dtype=np.int64), log_values)
        return log_values

    def tilt(self, problem: Problem, queues: Ints) -> tuple[Floats, Floats]:
        return rate_factors(problem, queues, lambda states: self._log_values(problem, states))

    def arrays(self) -> dict[str, Array]:
        basis = self.basis
        return {"coefficients": self.coefficients, "knots": basis.knots, "counts": basis.fine}
