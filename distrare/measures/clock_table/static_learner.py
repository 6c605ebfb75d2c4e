"""State-independent cross-entropy for general times (de Boer, Kroese and Rubinstein 2004).

It is a table of one cell. Its update is the paper's equation (12), the tilt under which a clock's
mean is its weighted sample mean, with the times still running at the hit counted as censored.
"""

from dataclasses import replace
from typing import Any, Self

from distrare.estimation.tally import Tally
from distrare.measures.clock_table import tuning
from distrare.measures.clock_table.evidence import PRECISE, ClockRequest
from distrare.measures.clock_table.guess import guess_static, untilted_static
from distrare.measures.clock_table.table_learner import ClockTableLearner
from distrare.measures.rescheduling.plain import clock_dynamics
from distrare.measures.rescheduling.tilts import clock_tilts
from distrare.model.problem import Problem
from distrare.records import record


@record("clock-static-learner")
class ClockStaticLearner(ClockTableLearner):
    @property
    def request(self) -> ClockRequest:
        return ClockRequest(PRECISE, tuning.STATIC_EFFECTIVE_SHARE)

    @property
    def paths(self) -> int:
        return 5000

    def update(self, tally: Tally) -> Self:
        if tally.evidence is None and self.before is None:
            # With no hits to learn from, start over from what large deviations suggest.
            return replace(self, measure=guess_static(self.problem))
        return super().update(tally)

    def moved_to(self, problem: Problem) -> Self:
        return replace(self, problem=problem, before=None)

    def describe(self) -> dict[str, Any]:
        """Each clock's theta and tilted mean rate, and each node's tilted routing."""
        problem, gains = self.problem, self.measure.gains[0]
        tilts, net, names = clock_tilts(problem), clock_dynamics(problem).net, problem.job.network.names
        thetas, factors, routes = (
            tilts.thetas(gains),
            tilts.rate_factors(gains),
            self.measure.routes(problem)[0],
        )
        nodes: dict[str, dict[str, Any]] = {name: {"arrival_rate": 0.0, "routing": {}} for name in names}
        for index, (node, is_source, law) in enumerate(tilts.streams):
            clock = "arrival" if is_source else "service"
            nodes[names[node]][f"{clock}_rate"] = float(factors[index]) / law.mean_time
            nodes[names[node]][f"{clock}_theta"] = float(thetas[index])
        chain = net.chain
        for move, node in enumerate(chain.busy):
            target = chain.target[move] if chain.source[move] >= 0 else node
            if node >= 0 and target >= 0:
                nodes[names[node]]["routing"][names[target]] = float(routes[move])
        return {"tilted": nodes}


def first_learner(problem: Problem) -> ClockStaticLearner:
    return ClockStaticLearner(problem, untilted_static(problem))
