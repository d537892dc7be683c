"""Algorithms of Stable-Baselines3 and sb3-contrib, as learners."""

from collections.abc import Callable
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecNormalize

from aoi_agents.learning.inference.agents import one_thread
from aoi_agents.learning.learners.common import POINTS
from aoi_gym.support.errors import UnsupportedError


class _Reporter(BaseCallback):
    def __init__(self, task: Any, policy: Callable[[], Any] | None) -> None:
        super().__init__()
        self._task, self._policy, self._reported = task, policy, 0
        self._before = task.steps_taken

    def _on_step(self) -> bool:
        taken = self._before + self.num_timesteps
        due = POINTS * taken // self._task.steps
        if self._reported < due < POINTS:
            self._reported = due
            self._task.report(self._policy() if self._policy else self.model)
        return taken + self.model.n_envs <= self._task.steps


def reporting(task: Any, policy: Callable[[], Any] | None = None) -> BaseCallback:
    """Make a callback that reports at even steps, and stops before a rollout would overspend.

    ``policy`` makes what is reported, where that is not the model.
    """
    return _Reporter(task, policy)


def learn_stock(algorithm: Any, task: Any, n_envs: int = 1, **settings: Any) -> Any:
    """Train behind ``VecNormalize``. ``algorithm`` is a class, or a partial of one."""
    aliases = getattr(algorithm, "func", algorithm).policy_aliases
    usual = {"policy": "MlpPolicy" if "MlpPolicy" in aliases else next(iter(aliases))}
    usual |= {"device": "cpu"}
    given = getattr(algorithm, "keywords", {}) | settings
    env = VecNormalize(task.make_vec_env(n_envs), gamma=given.get("gamma", 0.99))
    try:
        model = algorithm(env=env, seed=task.seed, **usual | given)
    except AssertionError as error:
        if "only supports" in str(error):  # the library's words for an action space that it lacks
            raise UnsupportedError(f"{error}.") from None
        raise
    with one_thread():
        return model.learn(task.steps, reporting(task))
