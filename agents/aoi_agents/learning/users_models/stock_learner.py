"""An algorithm of Stable-Baselines3 or sb3-contrib, as a learner for ``benchmark``."""

from typing import Any

from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecNormalize

_POINTS = 10


class _Reporter(BaseCallback):
    """Reports at even steps. It also stops the training, which would finish its rollout."""

    def __init__(self, task: Any) -> None:
        super().__init__()
        self._task, self._reported = task, 0

    def _on_step(self) -> bool:
        due = _POINTS * self.num_timesteps // self._task.steps
        if self._reported < due < _POINTS:
            self._reported = due
            self._task.report(self.model)
        return self.num_timesteps < self._task.steps


def learn_as_it_is(algorithm: Any, task: Any) -> Any:
    """Train with the library's defaults, on one env behind ``VecNormalize``.

    ``algorithm`` is the class, or a ``functools.partial`` of it with other settings.
    """
    aliases = getattr(algorithm, "func", algorithm).policy_aliases
    usual = {"policy": "MlpPolicy" if "MlpPolicy" in aliases else next(iter(aliases))}
    usual |= {"device": "cpu"}
    settings = {k: x for k, x in usual.items() if k not in getattr(algorithm, "keywords", {})}
    model = algorithm(env=VecNormalize(task.make_vec_env(1)), seed=task.seed, **settings)
    return model.learn(task.steps, _Reporter(task))
