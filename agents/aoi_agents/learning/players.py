"""Trained networks as agents."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from aoi_agents.baselines.turns import move_queue
from aoi_agents.learning import networks
from aoi_agents.learning.features import features, require_plain, traits
from aoi_agents.learning.runs import LEARNABLE, Run
from aoi_agents.scoring.agent import Agent, PolicyState
from aoi_gym import InputError, Scenario
from aoi_gym.support.compiler import kernel
from aoi_gym.support.errors import UnsupportedError
from aoi_gym.support.rng import uniform


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """These networks are too small to gain from threads, and one thread always rounds alike."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


@kernel
def _fill_uniform(streams: np.ndarray, draws: np.ndarray) -> None:
    for i in range(len(streams)):
        for j in range(draws.shape[1]):
            draws[i, j] = uniform(streams[i], j)


def _draws(state: PolicyState, like: Tensor) -> Tensor:
    draws = np.empty((len(like), like[0].numel()))
    _fill_uniform(state.stream, draws)
    return torch.from_numpy(draws).reshape(like.shape)


def _batch(columns: np.ndarray) -> Tensor:
    return torch.from_numpy(columns.T.astype(np.float32, order="C"))


class LearnedAgent(Agent):
    """Serves the terminal that the network scores highest. ``run`` says how it was trained."""

    handles: tuple[str, ...] = LEARNABLE

    def __init__(self, run: Run, actor: nn.Module, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.run, self.actor, self.buffer = run, actor, run.buffer
        self.handles = run.handles
        self.parameters = run.hyperparameters
        self._traits = torch.from_numpy(traits(scenario))

    def act(self, a: np.ndarray, d: np.ndarray, state: PolicyState, actions: np.ndarray) -> None:
        with torch.inference_mode(), one_thread():
            actions[:] = self._choose(_batch(a), _batch(d), state).numpy().T

    def _choose(self, a: Tensor, d: Tensor, state: PolicyState) -> Tensor:
        return self.actor(a, d, self._traits).argmax(dim=1)


class _RandomAccessAgent(LearnedAgent):
    access = "random"
    decentralized = True

    def _choose(self, a: Tensor, d: Tensor, state: PolicyState) -> Tensor:
        return _draws(state, a) < self.actor(a, d, self._traits).sigmoid()


def _follow_queue(minislots: int, channel: np.ndarray, state: PolicyState) -> None:
    move_queue(state.memory, channel, minislots)


class _BackoffAgent(LearnedAgent):
    access = "backoff"
    decentralized = True
    hear = staticmethod(_follow_queue)

    def __init__(self, run: Run, actor: nn.Module, scenario: Scenario) -> None:
        super().__init__(run, actor, scenario)
        self.constants = scenario.minislots
        self.initial_memory = np.arange(float(scenario.n_terminals))

    def _choose(self, a: Tensor, d: Tensor, state: PolicyState) -> Tensor:
        place, minislots = _batch(state.memory), self.scenario.minislots
        inputs = networks.with_place(features(a, d, self._traits), place)
        logits, turns = self.actor(inputs, d, self._traits, place, minislots)
        return networks.first_turn_taken(logits, turns, _draws(state, logits), minislots)


def player(run: Run, weights: dict[str, Tensor], scenario: Scenario) -> LearnedAgent:
    """The agent of a run, with these weights, for a scenario."""
    require_plain(scenario, run.handles)
    width = run.hyperparameters["width"]
    agent_class: Any = LearnedAgent
    actor: nn.Module
    with torch.device("meta"):  # which leaves torch's generator, and so a training, undisturbed
        if run.policy == "mlp":
            actor = networks.FlatActor(width, scenario.n_terminals, run.algo)
        elif run.access == "random":
            agent_class, actor = _RandomAccessAgent, networks.ChanceActor(width)
        elif run.access == "backoff":
            agent_class, actor = _BackoffAgent, networks.TurnActor(width)
        else:
            actor = networks.Actor(width) if run.algo == "ppo" else networks.AfterstateValues(width)
    if run.policy == "mlp" and run.terminals != scenario.n_terminals:
        raise UnsupportedError(
            f"This MLP policy was trained for {run.terminals} terminals and cannot serve "
            f"{scenario.n_terminals}. Train one for this scenario, or use --policy terminal."
        )
    try:
        actor.load_state_dict(weights, assign=True)
    except RuntimeError:
        raise InputError(
            "The weights do not fit the network that run.json describes. Use the two files that "
            "one training wrote, or train again."
        ) from None
    return agent_class(run, actor, scenario)
