"""``ppo-untold``: our PPO scheduler, given only what any learner gets from the env.

It knows the spaces, and that an observation is a row of ``columns`` for each terminal. It is told
no rate, weight, cost or mask, and nothing of what a column means. Its scales come from a few slots
of random play, which count as steps.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn
from torch import Tensor, nn

from aoi_agents.learning.inference.agents import one_thread
from aoi_agents.learning.inputs.interface import CLASS, Reading, guard_score, trait_table
from aoi_agents.learning.learners.common import require_scheduled
from aoi_agents.learning.learners.stock import reporting
from aoi_agents.learning.schedulers.algorithms import TerminalPPO
from aoi_agents.learning.schedulers.batch import TerminalBatch
from aoi_agents.learning.schedulers.choosing import Choice, Options
from aoi_agents.learning.schedulers.networks import Actor, Critic, Scheduler
from aoi_agents.learning.schedulers.policies import TerminalPPOPolicy
from aoi_agents.learning.settings import REWARD_SCALE

_FEW_STEPS = 100_000  # With fewer it plays half as many envs, to get enough updates.
_ENVS = 32
_BATCHES = 4  # of a rollout
_LOOKING = 0.02  # of the steps, which are played at random
_ENOUGH_LOOKING = 125  # slots, if a tenth of the steps allows. Fewer do not show how far rows go.
_FLAGS = 4  # for a column's lowest values
_FINE = 2.0**20  # Rows are told apart as whole numbers, so they are multiplied by this first.
_MOST_NAMED = 128  # choices that have a flag of their own
_NAMING = 0.5  # that flag's size. It is small, so that terminals start by sharing what they learn.
# A row that is this many times beyond all that random play showed is served first. The network has
# not learned of such rows, and might leave their terminal to starve.
_PATIENCE = 1.5
_HORIZON = 8  # rounds of all terminals
_SETTINGS: dict[str, Any] = {"n_steps": 32, "n_epochs": 2}
_SETTINGS |= {"gae_lambda": 0.85, "ent_coef": 0.005, "learning_rate": LinearSchedule(4e-3, 0, 1)}


class _Sample(NamedTuple):
    """What random play showed. Arrays are ``[column]``."""

    terminals: int
    lowest: np.ndarray
    reach: np.ndarray  # the largest distance from the lowest value
    spread: np.ndarray  # the mean distance from the lowest value
    mean_reward: float
    reward_spread: float


def _random_play(env: VecEnv, slots: int, seed: int) -> _Sample:
    columns = len(env.get_attr("columns", 0)[0])
    env.action_space.seed(seed)
    seen: list[Any] = [env.reset()]
    rewards = []
    for _ in range(slots):
        observations, reward, *_ = env.step(
            np.array([env.action_space.sample() for _ in range(env.num_envs)])
        )
        seen.append(observations)
        rewards.append(reward)
    rows, later = np.reshape(seen, (-1, columns)), np.array(rewards[slots // 2 :])
    spread = (rows - rows.min(axis=0)).mean(axis=0)
    return _Sample(
        len(seen[0][0]) // columns,
        rows.min(axis=0),
        np.maximum(np.ptp(rows, axis=0), 1),
        np.where(spread > 0, spread, 1),
        float(later.mean()),
        float(later.std()) or 1.0,
    )


class _Reader(nn.Module):
    """Stands in for ``Reader``. Each choice of the env is a terminal of a class of its own."""

    def __init__(self, sample: _Sample, actions: Any) -> None:
        super().__init__()
        choices, channels = (
            (actions.nvec[0], len(actions.nvec)) if actions.shape else (actions.n, 1)
        )
        sending = max((int(choices) - 1) // sample.terminals, 1)
        self._count, self._sample = sending * sample.terminals, sample
        self.options = Options(channels, 0.0 if choices > self._count else None, sending)
        self._traits = torch.from_numpy(trait_table(self._count, 1.0, [np.arange(self._count)]))
        self._names = _NAMING * torch.eye(self._count, min(self._count, _MOST_NAMED))
        self._actions = torch.eye(sending).repeat_interleave(sample.terminals, dim=0)
        self.count = len(sample.spread) * (2 + _FLAGS) + self._names.shape[1] + sending

    def read(self, rows: Tensor, traits: Tensor, with_outcomes: bool) -> Reading:
        above = rows / _FINE - torch.from_numpy(self._sample.lowest)
        sizes, choice = above / torch.from_numpy(self._sample.spread), traits[:, CLASS].long()
        flags = (above[..., None] == torch.arange(_FLAGS)).flatten(1)
        smooth = 4 * torch.asinh(sizes / 4) - 1, torch.asinh(4 * sizes) - 1.5
        inputs = torch.cat([*smooth, flags, self._names[choice], self._actions[choice]], dim=1)
        strangeness = (above / torch.from_numpy(self._sample.reach)).amax(dim=1)
        return Reading(inputs[None], torch.zeros(0), guard_score(True, strangeness, _PATIENCE))

    def terminals(self, observations: Tensor) -> TerminalBatch:
        rows = observations.float().reshape(len(observations), self._sample.terminals, -1)
        rows = _FINE * rows.repeat(1, self.options.sending_actions, 1)
        return TerminalBatch(self, rows, self._traits, False)  # type: ignore[arg-type]

    def choice(self, scheduler: Scheduler, observations: Tensor) -> Choice:
        return Choice(scheduler, self.terminals(observations), self.options)


class _UntoldPolicy(TerminalPPOPolicy):
    def _build_networks(self, scenario: Any, width: int, inputs: int | None) -> None:
        self.read: Any = _Reader(scenario, self.action_space)
        self.actor, self.critic = Actor(width, self.read.count), Critic(width, self.read.count)


class _Scaled(VecEnvWrapper):
    """A terminal's part of a value is about its spread of costs for a round of N slots."""

    def __init__(self, venv: VecEnv, sample: _Sample) -> None:
        super().__init__(venv)
        self._centre = sample.mean_reward
        self._scale = REWARD_SCALE / (0.4 * sample.terminals * sample.reward_spread)

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        self._centre += (float(rewards.mean()) - self._centre) / 100
        return observations, (rewards - self._centre) * np.float32(self._scale), dones, infos


def ppo_untold(task: Any) -> Any:
    require_scheduled(task, "ppo-untold")
    envs = _ENVS // 2 if task.steps < _FEW_STEPS else _ENVS
    env = task.make_vec_env(envs, max_episode_steps=None)
    enough = min(_ENOUGH_LOOKING, task.steps // (10 * envs))
    sample = _random_play(env, max(round(_LOOKING * task.steps / envs), enough, 2), task.seed)
    model = TerminalPPO(
        _UntoldPolicy,
        _Scaled(env, sample),
        gamma=1 - 1 / (_HORIZON * sample.terminals),
        policy_kwargs={"scenario": sample, "optimizer_kwargs": {"fused": True}},
        batch_size=envs * _SETTINGS["n_steps"] // _BATCHES,
        seed=task.seed,
        device="cpu",
        **_SETTINGS,
    )

    def policy(observation: np.ndarray) -> np.ndarray:
        batch = torch.as_tensor(np.atleast_2d(observation))
        with torch.inference_mode(), one_thread():
            actions = model.policy.read.choice(model.policy.actor, batch).best().numpy()
        return actions if np.ndim(observation) == 2 else actions[0]

    with one_thread():
        model.learn(task.steps - task.steps_taken, reporting(task, lambda: policy))
    return policy
