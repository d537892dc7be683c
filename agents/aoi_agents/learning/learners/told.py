"""``ppo`` and ``dqn``: what ``train`` runs, with settings for a few steps.

They are told the scenario. ``train`` has millions of steps, and so far larger batches.
"""

import copy
from typing import Any

from aoi_agents.agent.base import Agent
from aoi_agents.learning.contention.attempt_training import AttemptPPO
from aoi_agents.learning.inference.agents import one_thread, player
from aoi_agents.learning.learners.common import require_scheduled
from aoi_agents.learning.learners.stock import reporting
from aoi_agents.learning.training.models import actor_weights, build_model
from aoi_agents.learning.training.trainer import planned_run

_PPO = {"n_envs": 32, "n_steps": 32, "batch_size": 256, "n_epochs": 2}
_DQN = {"n_envs": 64, "train_freq": 1, "batch_size": 256, "learning_starts": 2048}


def _learn(task: Any, algo: str, settings: dict[str, Any]) -> Agent:
    settings = settings | {"steps": task.steps}
    run = planned_run(algo, task.scenario, task.seed, "terminal", task.access, True, settings)
    model: Any = build_model(run, task.scenario, task.make_vec_env)
    if isinstance(model, AttemptPPO):
        model.tries_other_waits = False  # That search plays slots which are not counted as steps.

    def policy() -> Agent:
        return player(run, copy.deepcopy(actor_weights(model)), task.scenario)

    with one_thread():
        model.learn(task.steps, reporting(task, policy))
    return policy()


def ppo(task: Any) -> Agent:
    return _learn(task, "ppo", _PPO)


def dqn(task: Any) -> Agent:
    require_scheduled(task, "dqn")
    return _learn(task, "dqn", _DQN)
