"""The task that solves a job with schedules. It loads the solver only when it runs."""

from typing import TYPE_CHECKING

from distrare.methods.exact.task import Solve, SolverResult
from distrare.records import record

if TYPE_CHECKING:
    from distrare.methods.exact.multigrid import Meter


@record("exact-periodic")
class SolveByPieces(Solve):
    """For a job with schedules."""

    def _solve(self, meter: "Meter") -> SolverResult:
        from distrare.methods.exact.periodic import Solver

        return Solver(self.extent, self.tolerance, meter).solve()
