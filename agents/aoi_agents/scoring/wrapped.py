"""``Wrapped``: an agent behind the wrappers that it was trained with, on the env's raw observation.

The wrappers become *layers*: frozen copies, which are shown each slot that the real env has played.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from aoi_agents.scoring.predictor import TRAITS, action_and_state, name_of, wanted_by
from aoi_gym import InputError, Scenario
from aoi_gym.simulator import Simulator
from aoi_gym.support.errors import UnsupportedError


class Slot(NamedTuple):
    """What a wrapper may look at. Each has a row for each lane."""

    observations: Any
    starting: np.ndarray
    actions: Any  # the last ones, or None
    rewards: np.ndarray
    feedback: dict[str, np.ndarray]
    masks: np.ndarray | None

    def info(self, lane: int) -> dict[str, Any]:
        return {key: values[lane].tolist() for key, values in self.feedback.items()}


# Takes a slot and what it returned to remember, None at first. Returns both, changed.
Layer = Callable[[Slot, Any], tuple[Slot, Any]]


@dataclass
class Pipeline:
    """All that stood between an env and an agent.

    Attributes:
        env: The bare env, or whatever has its ``scenario``, ``access`` and ``buffer``.
        layers: Innermost first.
        action_maps: Those of action wrappers, likewise.
    """

    env: Any = None
    layers: list[Layer] = field(default_factory=list)
    action_maps: list[Callable[[Any], Any]] = field(default_factory=list)

    def sample(self, scenario: Scenario) -> Any:
        """What three envs' observations look like to the agent, some slots into an episode."""
        own = getattr(self.env, "scenario", None)
        mode = getattr(self.env, "access", "scheduled"), getattr(self.env, "buffer", True)
        simulator = Simulator(scenario, *mode, lanes=3)
        if isinstance(own, Scenario):
            had, has = (
                (each.n_terminals, each.columns(mode[1], mode[0])) for each in (own, scenario)
            )
            if had != has:
                raise UnsupportedError(
                    f"Its env had {had[0]} terminals with {', '.join(had[1])}, and {scenario.name} "
                    f"has {has[0]} with {', '.join(has[1])}. Score it on a scenario like its own."
                )
        simulator.reset(0)
        memories: list[Any] = [None] * len(self.layers)
        actions = np.zeros((3, *simulator.spaces.shape), int)
        for number in range(12):
            seen = (simulator.observations(), np.full(3, number == 0), actions)
            heard = (simulator.rewards(), simulator.info(), simulator.action_masks())
            slot = self.through_layers(Slot(*seen, *heard), memories)
            simulator.step(actions)
        return slot.observations

    def through_layers(self, slot: Slot, memories: list[Any]) -> Slot:
        for number, layer in enumerate(self.layers):
            slot, memories[number] = layer(slot, memories[number])
        return slot


@dataclass
class _State:
    lanes: int
    memories: list[Any]
    own: Any = None  # the agent's
    actions: Any = None


class Wrapped:
    """It has ``predict``, like the agent in it, which is ``agent``."""

    def __init__(self, agent: Any, pipeline: Pipeline, takes_batches: bool = False) -> None:
        self.agent, self._pipeline, self.takes_batches = agent, pipeline, takes_batches
        self.__name__ = name_of(agent)
        self._wanted = wanted_by(agent.predict)
        self._state: _State | None = None
        for owner in (pipeline.env, agent):
            vars(self).update(
                {k: getattr(owner, k) for k in (*TRAITS, "scenario") if hasattr(owner, k)}
            )
        if hasattr(agent, "set_random_seed") and not hasattr(agent, "policy"):
            self.set_random_seed = agent.set_random_seed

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
        """As ``Agent.predict``. The state is changed in place, so it can be used only once."""
        is_batch, observations = np.ndim(observation) == 2, np.atleast_2d(observation)
        lanes, state = len(observations), self._state if state is None else state
        if not isinstance(state, _State | None):
            raise InputError("The state is not one that this agent returned. Pass that, or None.")
        starting = np.broadcast_to(np.asarray(episode_start, bool), lanes)
        if state is None or state.lanes != lanes or starting.all():
            state = _State(lanes, [None] * len(self._pipeline.layers))
            starting = np.ones(lanes, bool)
        heard = {k: np.asarray(x if is_batch else [x]) for k, x in (feedback or {}).items()}
        masks = None if action_masks is None else np.atleast_2d(action_masks)
        rewards = np.broadcast_to(last_reward, lanes)
        slot = Slot(observations, starting, state.actions, rewards, heard, masks)
        slot = self._pipeline.through_layers(slot, state.memories)
        rows: Any = slice(None) if is_batch else 0
        offered = {
            "state": state.own,
            "episode_start": starting,
            "deterministic": deterministic,
            "action_masks": None if slot.masks is None else slot.masks[rows],
            "feedback": feedback,
            "last_reward": last_reward,
        }
        seen = slot.observations
        seen = {key: x[rows] for key, x in seen.items()} if isinstance(seen, dict) else seen[rows]
        answer = self.agent.predict(seen, **{name: offered[name] for name in self._wanted})
        action, state.own = action_and_state(answer)
        for action_map in reversed(self._pipeline.action_maps):
            action = np.array([action_map(x) for x in action]) if is_batch else action_map(action)
        state.actions, self._state = action if is_batch else [action], state
        return action, state
