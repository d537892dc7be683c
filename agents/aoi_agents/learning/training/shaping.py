"""The reward that training uses. Scores never do."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from aoi_agents.learning.inputs.of_models import training_costs
from aoi_agents.learning.inputs.versions import inputs_for
from aoi_agents.learning.settings import REWARD_SCALE
from aoi_agents.learning.training.multipliers import Multipliers
from aoi_gym import Scenario
from aoi_gym.stages.cost import penalties_of, penalty
from aoi_gym.stages.spending import energy_terms
from aoi_gym.stages.tabular import actions_of_terminals

_MEMORY = 200  # slots in the running mean, which then follows the policy as it improves


class _ModelCosts:
    def __init__(self, scenario: Scenario) -> None:
        self._stack, self._costs = scenario.model_stack, training_costs(scenario)
        self._weight = np.array(scenario.weight) / scenario.n_terminals

    def __call__(self, observations: np.ndarray, actions: np.ndarray) -> np.ndarray:
        count, terminals = len(observations), len(self._weight)
        states = self._stack.states_of(observations.reshape(count, terminals, -1))
        taken = actions_of_terminals(actions, terminals, self._stack.n_actions)
        return self._costs[taken, self._stack.offsets + states] @ self._weight


class ShapedReward(VecEnvWrapper):
    """Keeps the part of the cost that actions change, centred and scaled.

    The reward becomes::

        shaped = (reward + the cost of the packets' own ages - its running mean) * scale

    With a buffer no action changes ``a``, so where it is seen its share of the cost is left out as
    noise. Taking away the mean spares the critic a large constant. Neither changes which policy is
    best.

    With terminal models the reward is that of ``training_costs``: the slot's expected cost, which
    has less noise than the one that was drawn.

    Under energy budgets, each unit is also charged its terminal's multiplier. Those are learned,
    and are in ``multipliers.values``.
    """

    def __init__(
        self,
        venv: VecEnv,
        scale: float = REWARD_SCALE,
        inputs: int | None = None,
        charges_energy: bool = True,
    ) -> None:
        """``inputs`` is as for the policy.

        Without ``charges_energy`` the learner itself takes ``choice_charges`` off its values.
        """
        super().__init__(venv)
        scenario, buffer, access = (
            venv.get_attr(name, 0)[0] for name in ("scenario", "buffer", "access")
        )
        width, scenario = len(scenario.columns(buffer, access)), scenario.with_perfect_feedback()
        weight, self._width = np.array(scenario.weight, np.float32), width
        weight *= (buffer and scenario.sees_packets) / len(weight)
        penalties = list(zip(*penalties_of(scenario), strict=True))
        self._age_costs = [
            (own, weight * [each == own for each in penalties]) for own in dict.fromkeys(penalties)
        ]
        # A terminal's part in a value then comes to about ``scale``, in any scenario.
        unit = inputs_for(inputs, scenario).reward_unit(scenario)
        self._scale = scale * np.sqrt(len(weight)) / unit
        self._centre, self._slots = 0.0, 0
        self._model_costs = _ModelCosts(scenario) if scenario.terminal_model else None
        self._counts_energy, self._charges_energy = scenario.counts_energy, charges_energy
        self._terms = energy_terms(scenario)
        self._charges = self._terms.price
        self.multipliers = Multipliers(scenario, unit) if scenario.energy_budget else None
        self._actions: Any = None
        self._observations: Any = None

    @property
    def choice_charges(self) -> np.ndarray:
        """What each of the env's choices now costs in energy, as a shaped reward."""
        charges = (self._terms.use_of_choices * self._charges).ravel()
        return np.append(charges, 0) * self._scale / len(self._charges)

    def reset(self) -> Any:
        self._observations = self.venv.reset()
        return self._observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions
        self.venv.step_async(actions)

    def step_wait(self) -> VecEnvStepReturn:
        before = self._observations
        self._observations, rewards, dones, infos = self.venv.step_wait()
        if self._model_costs:
            rewards = -self._model_costs(before, self._actions)
        else:
            ages = before[:, :: self._width]
            rewards = rewards + sum(penalty(ages, *map(float, k)) @ x for k, x in self._age_costs)
        if self._counts_energy:
            energy, price = np.array([info["energy"] for info in infos]), self._terms.price
            if self.multipliers:
                self._charges = price + self.multipliers.charges_after(energy)
            paid = 0 if self._model_costs else price  # in the env's own reward
            rewards = rewards - energy @ (self._charges * self._charges_energy - paid) / len(price)
        self._slots += 1
        self._centre += (float(rewards.mean()) - self._centre) / min(self._slots, _MEMORY)
        shaped = (rewards - self._centre) * np.float32(self._scale)
        return self._observations, shaped.astype(np.float32, copy=False), dones, infos
