"""Trained networks as agents."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from aoi_agents.agent.base import Agent, PolicyState, Rule
from aoi_agents.baselines.contention.protocol import feedback_hook
from aoi_agents.baselines.contention.turn_queue import move_queue
from aoi_agents.learning.contention import networks as contention_networks
from aoi_agents.learning.contention.attempt_network import AttemptActor, AttemptAgent
from aoi_agents.learning.contention.timer_network import TimerActor, TimerAgent
from aoi_agents.learning.inference.debts import learned_accounts
from aoi_agents.learning.inference.embedding_cache import CachedScheduler
from aoi_agents.learning.inputs.base import features
from aoi_agents.learning.runs import MULTIPLIERS, Run
from aoi_agents.learning.schedulers import networks
from aoi_agents.learning.schedulers.reader import Reader
from aoi_agents.mdp.view import Inference, View, observed_rows
from aoi_agents.tuning.balancing import balanced
from aoi_gym import InputError, Scenario
from aoi_gym.jit.compiler import kernel
from aoi_gym.scenario import FEATURES
from aoi_gym.spaces import Spaces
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
    """Serves the terminals that the network scores highest. ``run`` says how it was trained."""

    handles: tuple[str, ...] = FEATURES
    inference = Inference(None, None)

    def __init__(
        self,
        run: Run | None,
        actor: Any,
        read: Reader,
        buffer: bool,
        scenario: Scenario | None = None,
    ) -> None:
        super().__init__(scenario or read.scenario)
        self.run, self.actor, self.buffer, self._read = run, actor, buffer, read
        if run:
            self.handles, self.parameters = run.handles, run.hyperparameters

    @property
    def has_rule(self) -> bool:
        return type(self) is LearnedAgent

    def rule(self, seen: tuple[np.ndarray, ...]) -> Rule:
        return CachedScheduler(self.actor, self._read, seen)

    def act(self, a: np.ndarray, d: np.ndarray, state: PolicyState, actions: np.ndarray) -> None:
        self.act_on(self.view_of((a, d)), state, actions)

    def act_on(self, view: View, state: PolicyState, actions: np.ndarray) -> None:
        with torch.inference_mode(), one_thread():
            rows = torch.from_numpy(observed_rows(self.spaces, view))
            actions[:] = self._choose(rows, self._charges(view), state).numpy().T

    def _charges(self, view: View) -> Tensor | float:
        """Return ``[env, choice]``: what the accounts take off each score."""
        if not self.accounts or view.energy_charge is None:
            return 0.0
        use = self.accounts.use[:, 1:].T[..., None]
        charges = np.vstack(use * np.where(use > 0, view.energy_charge, 0))
        return nn.functional.pad(_batch(charges), (0, 1))

    def _choose(self, rows: Tensor, charges: Any, state: PolicyState) -> Tensor:
        return self._read.choice(self.actor, rows).best(charges)


class _FlatAgent(LearnedAgent):
    def _choose(self, rows: Tensor, charges: Any, state: PolicyState) -> Tensor:
        scores = self.actor(rows).unflatten(1, (self.scenario.channels, -1))
        return (scores.transpose(0, 1) - charges).argmax(dim=2).T


class _RandomAccessAgent(LearnedAgent):
    access = "random"
    decentralized, assumes = True, ()

    def _choose(self, rows: Tensor, charges: Any, state: PolicyState) -> Tensor:
        a, d = rows[..., 0], rows[..., 1]
        return _draws(state, a) < self.actor(a, d, self._read.traits).sigmoid()


class _BackoffAgent(LearnedAgent):
    access = "backoff"
    decentralized, assumes = True, ("numbers", "feedback")

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.hear = feedback_hook(self.scenario)
        self.initial_memory = np.arange(float(self.scenario.n_terminals))

    def act_on(self, view: View, state: PolicyState, actions: np.ndarray) -> None:
        move_queue(view, state, self.scenario.minislots)
        super().act_on(view, state, actions)

    def _choose(self, rows: Tensor, charges: Any, state: PolicyState) -> Tensor:
        a, d, traits = rows[..., 0], rows[..., 1], self._read.traits
        place, minislots = _batch(state.memory), self.scenario.minislots
        inputs = contention_networks.with_place(features(a, d, traits), place)
        logits, turns = self.actor(inputs, d, traits, place, minislots)
        return contention_networks.first_turn_taken(logits, turns, _draws(state, logits), minislots)


def player(run: Run, weights: dict[str, Tensor], scenario: Scenario) -> Agent:
    """The agent of a run, with these weights, for a scenario."""
    run.require_fit(scenario)
    weights = dict(weights)
    multipliers = weights.pop(MULTIPLIERS, torch.zeros(0)).numpy()
    spaces, width = Spaces(scenario, buffer=run.buffer), run.hyperparameters["width"]
    if run.remembers_attempts:
        with torch.device("meta"):
            remembering = AttemptActor(width, run.terminals)
        return AttemptAgent(scenario, run, _with_weights(remembering, weights))
    read = Reader(spaces.observation_space(), scenario, run.inputs)
    agent_class: Any = LearnedAgent
    actor: nn.Module
    with torch.device("meta"):  # which leaves torch's generator, and so a training, undisturbed
        if run.policy == "mlp":
            sizes = spaces.terminals * len(spaces.columns), spaces.choices * scenario.channels
            scale = torch.empty(sizes[:1] if run.inputs > 1 else ())
            agent_class, actor = _FlatAgent, networks.FlatActor(width, *sizes, run.algo, scale)
        elif run.policy == "contend":
            actor = TimerActor(width)
        elif run.access == "random":
            agent_class, actor = _RandomAccessAgent, contention_networks.ProbabilityActor(width)
        elif run.access == "backoff":
            agent_class, actor = _BackoffAgent, contention_networks.TurnActor(width)
        else:
            network = networks.Actor if run.algo == "ppo" else networks.AfterstateValues
            actor = network(width, read.inputs.count)
    _with_weights(actor, weights)
    if isinstance(actor, TimerActor):
        return TimerAgent(scenario, run, actor)
    agent = agent_class(run, actor, read, run.buffer, scenario)
    if agent.accounts:
        agent.accounts = learned_accounts(scenario, run, multipliers)
    return balanced(agent)


def _with_weights(actor: Any, weights: dict[str, Tensor]) -> Any:
    try:
        actor.load_state_dict(weights, assign=True)
    except RuntimeError:
        raise InputError(
            "The weights do not fit the network that run.json describes. Use the two files that "
            "one training wrote, or train again."
        ) from None
    return actor
