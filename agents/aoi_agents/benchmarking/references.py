"""The reference learners, and where their results ship."""

from pathlib import Path
from typing import NamedTuple

SHIPPED = Path(__file__).with_name("standard-v1.json")  # which ``make learners`` writes


class ReferenceLearner(NamedTuple):
    code: str  # module:name, in ``learning.learners``
    told: str  # what it is given beyond observations and rewards

    @property
    def path(self) -> str:
        return f"aoi_agents.learning.learners.{self.code}"


_TABULAR = "costs, budgets, and which terminals are alike"
REFERENCE_LEARNERS = {
    "ppo": ReferenceLearner("told:ppo", "the scenario"),
    "dqn": ReferenceLearner("told:dqn", "the scenario, and what each action leads to"),
    "lagrange-estimated": ReferenceLearner("estimating:lagrange_estimated", _TABULAR),
    "whittle-q": ReferenceLearner("index_q_learning:whittle_q", _TABULAR),
    "ppo-untold": ReferenceLearner("untold:ppo_untold", "that each terminal has a row"),
    "sb3-ppo": ReferenceLearner("tuned_stock:sb3_ppo", "nothing"),
    "sb3-a2c": ReferenceLearner("tuned_stock:sb3_a2c", "nothing"),
    "sb3-dqn": ReferenceLearner("tuned_stock:sb3_dqn", "nothing"),
    "sb3-maskable-ppo": ReferenceLearner("tuned_stock:sb3_maskable_ppo", "the action masks"),
}
