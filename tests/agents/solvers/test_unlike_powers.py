"""With unlike powers, the best policy keeps one terminal waiting for long."""

import numpy as np
import pytest

from aoi_agents import evaluate, solve
from aoi_gym import InputError, Scenario

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(("powers", "optimum"), [([0.1, 1], 1.19392), ([0.2, 3], 1.95615)])
def test_the_optimal_policy_scores_its_own_value(powers, optimum):
    scenario = Scenario(2, 1, 0.9, age_power=powers)
    solution = solve(scenario)
    score, lagrange = (evaluate(each, scenario) for each in (solution.policy, "lagrange"))
    assert solution.mean_cost == pytest.approx(optimum, abs=1e-4)
    assert score.mean_cost == pytest.approx(
        solution.mean_cost, abs=solution.error + 2 * score.cost_ci95
    )
    assert (above := lagrange.minus(score)).mean + 2 * above.ci95 >= -solution.error


def test_a_cycle_of_hundreds_of_slots():
    """With nothing random, terminal 0 is served once in T slots, and terminal 1 in all others."""
    turns = np.arange(1, 2000)
    costs = (np.cumsum(turns**0.1) + turns - 1 + 2**6) / turns / 2
    solution = solve(Scenario(2, 1, 1, age_power=[0.1, 6]), most_updates=1e9)
    assert solution.mean_cost == pytest.approx(costs.min(), abs=1e-6)
    score = evaluate(solution.policy)
    assert score.mean_cost == pytest.approx(costs.min(), abs=2 * score.cost_ci95)


def test_several_closed_classes_are_refused_by_name():
    with pytest.raises(InputError, match="several closed classes"):
        solve(Scenario(1, None, 0.5, period=2, outage_length=1))
