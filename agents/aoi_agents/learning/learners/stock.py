"""Algorithms of Stable-Baselines3 and sb3-contrib, as learners."""

from typing import Any

from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecNormalize

POINTS = 10  # of a curve


class _Reporter(BaseCallback):
    def __init__(self, task: Any, policy: Any) -> None:
        super().__init__()
        self._task, self._policy, self._reported = task, policy, 0
        self._before = task.steps_taken

    def _on_step(self) -> bool:
        taken = self._before + self.num_timesteps
        due = POINTS * taken // self._task.steps
        if self._reported < due < POINTS:
            self._reported = due
            self._task.report(self._policy or self.model)
        return taken + self.model.n_envs <= self._task.steps


def reporting(task: Any, policy: Any = None) -> BaseCallback:
    """Make a callback that reports at even steps, and stops before a rollout would overspend."""
    return _Reporter(task, policy)


def learn_stock(algorithm: Any, task: Any, n_envs: int = 1, **settings: Any) -> Any:
    """Train behind ``VecNormalize``. ``algorithm`` is a class, or a partial of one."""
    aliases = getattr(algorithm, "func", algorithm).policy_aliases
    usual = {"policy": "MlpPolicy" if "MlpPolicy" in aliases else next(iter(aliases))}
    usual |= {"device": "cpu"}
    given = getattr(algorithm, "keywords", {}) | settings
    env = VecNormalize(task.make_vec_env(n_envs), gamma=given.get("gamma", 0.99))
    model = algorithm(env=env, seed=task.seed, **usual | given)
    return model.learn(task.steps, reporting(task))
