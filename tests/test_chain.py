import numpy as np
import pytest

from distrare.dynamics.chain import ChainDynamics
from distrare.model.problem import Problem
from tests.truth import case


def test_a_plain_run_spends_the_stationary_share_of_time_at_the_level():
    job = case("mm1", 3)
    job = job.model_copy(update={"event": job.event.model_copy(update={"kind": "tail"})})
    dynamics, generator = ChainDynamics(Problem.of(job)), np.random.default_rng(1)
    state = dynamics.empty(generator)
    stretches = [dynamics.run(state, 20_000, generator) for _ in range(50)]
    shares = np.array([stretch.reward / stretch.cost for stretch in stretches])
    assert abs(shares.mean() - (3 / 7) ** 3) < 4 * shares.std() / np.sqrt(len(shares))


def test_a_cycle_starts_at_each_source_in_proportion_to_its_rate():
    states, chances = ChainDynamics(Problem.of(case("feedback-a"))).starts()
    assert states.tolist() == [[1, 0], [0, 1]]
    assert chances == pytest.approx([0.1, 0.9])
