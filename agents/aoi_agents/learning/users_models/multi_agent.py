"""Policies that were trained on the PettingZoo env, as agents that see what they saw there.

A stack has a row for each env, and Stable-Baselines3's wrappers of a ``TerminalVecEnv`` have one
for each terminal. So ``_Regrouped`` goes on top, and the rest is as for any other stack.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from aoi_agents.agent.predictor import name_of
from aoi_agents.agent.terminal_policies import TerminalPolicies
from aoi_agents.learning.users_models.live_models import require_like_training, require_shape
from aoi_agents.learning.users_models.vec_wrappers import as_vec_env, known_transform
from aoi_agents.support.references import is_model
from aoi_agents.wrappers.agent import Wrapped
from aoi_agents.wrappers.copies import Copies, KnownCopies
from aoi_agents.wrappers.stacks import KnownStack, Stack, stack_of
from aoi_gym import InputError, Scenario
from aoi_gym.multi_agent import terminal_views
from aoi_gym.simulator import Simulator
from aoi_gym.support.errors import UnsupportedError


class _Regrouped(VecEnvWrapper):
    def __init__(self, venv: VecEnv) -> None:
        self._terminals = venv.get_attr("scenario", 0)[0].n_terminals
        own = venv.observation_space, venv.action_space
        super().__init__(venv, *(batch_space(space, self._terminals) for space in own))
        self.num_envs = venv.num_envs // self._terminals

    def _by_env(self, rows: Any) -> np.ndarray:
        return rows.reshape(self.num_envs, self._terminals, *rows.shape[1:])

    def reset(self) -> np.ndarray:
        return self._by_env(self.venv.reset())

    def step_async(self, actions: np.ndarray) -> None:
        self.venv.step_async(actions.reshape(-1, *actions.shape[2:]))

    def step_wait(self) -> VecEnvStepReturn:
        views, rewards, dones, infos = self.venv.step_wait()
        first = slice(None, None, self._terminals)
        return self._by_env(views), rewards[first], dones[first], infos[first]


class _KnownTerminals(KnownStack):
    """The fast path, on which one simulator gives every terminal's view."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.is_transparent = False

    def copies(self, scenario: Scenario, seed: int, simulators: Sequence[Simulator]) -> Copies:
        (simulator,), terminals = simulators, scenario.n_terminals
        transforms = [new(simulator.num_envs * terminals) for new in self._transforms]

        def seen(observations: np.ndarray, starting: np.ndarray) -> np.ndarray:
            rows = terminal_views(simulator, observations).reshape(len(starting) * terminals, -1)
            for transform in transforms:
                rows = transform(rows, np.repeat(starting, terminals))
            return rows.reshape(len(starting), terminals, *rows.shape[1:])

        return KnownCopies(simulator, [seen], self.episode_length)


def terminal_stack(env: Any, rebuild: Callable[[], Any] | None) -> Stack:
    def regrouped(env: Any) -> VecEnv:
        return _Regrouped(as_vec_env(env))

    again = rebuild and (lambda: regrouped(rebuild()))
    return stack_of(regrouped(env), again, {}, known_transform, _KnownTerminals)


class _WrappedTerminals(Wrapped):
    @property
    def plays_one_copy_at_a_time(self) -> bool:
        return not self.takes_batches or self.stack.copies_interfere

    def predict(self, *_: Any, **__: Any) -> Any:
        raise InputError(
            f"{self.__name__} takes the PettingZoo env's observations, so ask it there. Only "
            "evaluate and compare can play this object."
        )


def access_of_terminals(policies: TerminalPolicies, scenario: Scenario) -> str:
    first = policies.policies[0]
    modes = {"random": spaces.Discrete(2), "backoff": spaces.Discrete(scenario.minislots + 1)}
    fitting = [mode for mode, own in modes.items() if own == getattr(first, "action_space", None)]
    if hasattr(first, "access") or len(fitting) == 1:
        return getattr(first, "access", None) or fitting[0]
    raise InputError(
        f"It is unclear whether {name_of(first)} plays random or backoff access. Give its "
        "PettingZoo env as wrappers=, or set its attribute `access`."
    )


def terminals_agent(policies: TerminalPolicies, stack: Stack, scenario: Scenario) -> Wrapped:
    stack.require_fit(scenario)
    if not policies.is_shared and len(policies.policies) != scenario.n_terminals:
        raise UnsupportedError(
            f"There are {len(policies.policies)} policies, and {scenario.name} has "
            f"{scenario.n_terminals} terminals. Give one for each, or their own scenario."
        )
    agent = _WrappedTerminals(policies, stack, policies.takes_batches)
    # One policy for all can tell terminals apart only if a wrapper shows who they are.
    is_anonymous = policies.is_shared and isinstance(stack, KnownStack)
    default = ("feedback",) if is_anonymous else ("numbers", "feedback")
    vars(agent)["assumes"] = getattr(policies.policies[0], "assumes", default)
    own_env = stack.parts[1]
    for model in filter(is_model, policies.policies):
        require_shape(model, own_env.observation_space, scenario)
        if model.action_space != own_env.action_space:
            raise UnsupportedError(
                f"{name_of(model)} acts in {model.action_space}, but a terminal takes "
                f"{own_env.action_space}. Give the PettingZoo env that it had as wrappers=."
            )
        require_like_training(model, agent, scenario)
    return agent
