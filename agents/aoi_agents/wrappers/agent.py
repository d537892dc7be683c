"""``Wrapped``: an agent together with the wrappers that it was trained behind."""

import warnings
from typing import Any

import gymnasium as gym
import numpy as np

from aoi_agents.agent.predictor import TRAITS, name_of
from aoi_agents.agent.randomness import generators_among
from aoi_agents.support.references import reachable
from aoi_agents.wrappers.outside_env import OutsideEnv
from aoi_agents.wrappers.rollout import LONGEST_SPREAD_EPISODE, WrappedRollout
from aoi_agents.wrappers.stacks import Stack
from aoi_gym import InputError, Scenario
from aoi_gym.support.introspection import has_base


class Wrapped:
    """``evaluate`` plays it through copies of ``stack``. The agent itself is ``agent``.

    Attributes:
        assumed_wrappers: If the stack is only assumed, a sentence that says so.
    """

    assumed_wrappers = ""

    def __init__(self, agent: Any, stack: Stack, takes_batches: bool = False) -> None:
        self.agent, self.stack, self.takes_batches = agent, stack, takes_batches
        self.__name__ = name_of(agent)
        self.scenario = stack.scenario
        vars(self).update(
            {k: getattr(agent, k) for k in (*TRAITS, "scenario") if hasattr(agent, k)}
        )
        self.access, self.buffer = stack.access, stack.buffer
        self._rows: list[OutsideEnv] = []
        if hasattr(agent, "set_random_seed") and not hasattr(agent, "policy"):
            self.set_random_seed = agent.set_random_seed
        self._warn_of_what_copies_cannot_show()

    def _warn_of_what_copies_cannot_show(self) -> None:
        stack, name = self.stack, self.__name__
        if not reachable(self.agent).keys().isdisjoint(map(id, stack.parts)):
            warnings.warn(
                f"{name} refers to its env, but plays copies of it, so what it reads there does "
                "not follow the play. Put what it needs into the observation, or let it take the "
                "arguments action_masks and feedback.",
                stacklevel=2,
            )
        if stack.episode_length > LONGEST_SPREAD_EPISODE and any(map(_shows_time, stack.parts)):
            warnings.warn(
                f"{name} is shown the time in episodes of {stack.episode_length:,} steps, and "
                "every replication begins with one. Unless each is many episodes long, the score "
                "is of their beginning. Raise slots, or lower replications.",
                stacklevel=2,
            )

    @property
    def plays_one_copy_at_a_time(self) -> bool:
        return self.stack.copies_interfere

    def shared_generators(self) -> list[Any]:
        return generators_among([*reachable(self.agent).values(), *self.stack.shared.values()])

    def wrapped_rollout(
        self, scenario: Scenario, seed: int, num_envs: int, start: Any, deterministic: bool | None
    ) -> WrappedRollout:
        self.stack.require_fit(scenario)
        as_batch = self.takes_batches or num_envs > 1
        run = (scenario, seed, num_envs, start, deterministic, as_batch)
        return WrappedRollout(self.agent, self.stack, *run)

    def predict(
        self,
        observation: np.ndarray,
        state: Any = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = False,
        action_masks: np.ndarray | None = None,
        feedback: dict[str, Any] | None = None,
        last_reward: Any = 0.0,
    ) -> tuple[Any, Any]:
        """As ``Agent.predict``, for a bare env that the caller steps. No score is made this way.

        The state is changed in place, so it can be used only once. Masks follow from the
        observation, so ``action_masks`` is not needed.
        """
        is_batch, observations = np.ndim(observation) == 2, np.atleast_2d(observation)
        count, rows = len(observations), self._rows if state is None else state
        if not (isinstance(rows, list) and all(isinstance(each, OutsideEnv) for each in rows)):
            raise InputError("The state is not one that this agent returned. Pass that, or None.")
        if len(rows) != count:
            rows = [OutsideEnv(self.agent, self.stack, row) for row in range(count)]
        heard = {k: np.asarray(x if is_batch else [x]) for k, x in (feedback or {}).items()}
        starting = np.broadcast_to(np.asarray(episode_start, bool), count)
        rewards = np.broadcast_to(last_reward, count)
        actions = [
            env.act(
                observations[i],
                {k: x[i] for k, x in heard.items()},
                rewards[i],
                starting[i],
                deterministic,
            )
            for i, env in enumerate(rows)
        ]
        self._rows = rows
        return (np.array(actions) if is_batch else actions[0]), rows


def _shows_time(part: Any) -> bool:
    is_gymnasiums = isinstance(part, gym.wrappers.TimeAwareObservation)
    return is_gymnasiums or has_base(part, "sb3_contrib", "TimeFeatureWrapper")
