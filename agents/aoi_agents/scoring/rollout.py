"""``Rollout``: an agent playing a batch of lanes, in a compiled loop if it has a kernel."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from aoi_agents.scoring.agent import Agent, PolicyState, RuleAgent, next_draws
from aoi_agents.scoring.predictor import Predictor
from aoi_agents.scoring.tally import Tally, Window, new_tally, new_window, tallied_slot
from aoi_gym import Scenario
from aoi_gym.dynamics import Model, State, observe
from aoi_gym.simulator import Simulator
from aoi_gym.support.compiler import kernel, specialized
from aoi_gym.support.errors import UnsupportedError

_FOREVER = 2**62


def is_compiled(agent: Any) -> bool:
    """A subclass that overrides ``predict`` or ``act`` must be asked through them."""
    return (
        isinstance(agent, RuleAgent)
        and hasattr(agent.decide, "py_func")
        and getattr(agent.predict, "__func__", None) is Agent.predict
        and type(agent).act is RuleAgent.act
    )


@functools.lru_cache(maxsize=256)
def _compiled_loop(decide: Callable[..., None], hear: Callable[..., None]) -> Callable[..., None]:
    @kernel
    def play(
        constants: Any,
        policy_state: PolicyState,
        model: Model,
        state: State,
        actions: np.ndarray,
        tally: Tally,
        window: Window,
        slots: int,
    ) -> None:
        for _ in range(slots):
            decide(constants, state.a, state.d, policy_state, actions)
            next_draws(policy_state, len(state.a))
            tallied_slot(model, state, actions, tally, window)
            hear(constants, state.channel, policy_state)

    return play


@kernel
def _observed_slot(
    model: Model, state: State, tally: Tally, window: Window, actions: np.ndarray, seen: np.ndarray
) -> None:
    tallied_slot(model, state, actions, tally, window)
    observe(state, seen, 0, len(seen))


class Rollout:
    """Lane i plays the episode of ``env.reset(seed=seed + i)``, without truncation.

    Attributes:
        window: The slots that count. Unless it is replaced, all do.
        history: A hash of each action in the first two lanes, for ``history_slots`` slots, where
            the agent is asked through ``predict``.
    """

    def __init__(
        self,
        agent: Any,
        scenario: Scenario,
        seed: int,
        lanes: int,
        start: Any = None,
        deterministic: bool | None = None,
    ) -> None:
        require_fit(agent, scenario)
        access = getattr(agent, "access", "scheduled")
        self.simulator = Simulator(scenario, access, getattr(agent, "buffer", True), lanes)
        self.simulator.reset(seed, {"state": start})
        self.tally = new_tally(scenario.n_terminals)
        self.window = new_window(np.zeros(lanes), np.full(lanes, _FOREVER), scenario.n_terminals)
        self.history: list[list[int]] = [[] for _ in range(min(lanes, 2))]
        self.history_slots = 0
        self._agent = agent
        if is_compiled(agent):
            self._policy_state = agent.new_state(seed, lanes)
        else:
            # The likeliest action of a contention policy is to transmit always or never.
            greedy = access == "scheduled" if deterministic is None else deterministic
            self.predictor = Predictor(agent, self.simulator, seed, greedy)

    @property
    def slots_left(self) -> int:
        return int(self.window.edges[2].max() - self.window.clock[0])

    def run(self, slots: int) -> np.ndarray:
        """Play ``slots`` more slots, and return each lane's cost in those that count."""
        agent, model, state = self._agent, self.simulator.model, self.simulator.state
        before = self.window.costs.sum(axis=0)
        if is_compiled(agent):
            actions = agent.blank_actions(len(before))
            play = _compiled_loop(agent.decide, agent.hear)
            records = (self.tally, self.window)
            play(agent.constants, self._policy_state, model, state, actions, *records, slots)
        else:
            self._ask_and_play(slots)
        return self.window.costs.sum(axis=0) - before

    def _ask_and_play(self, slots: int) -> None:
        fixed = (self.simulator.model, self.simulator.state, self.tally, self.window)
        observations = self.simulator.observations()
        slot = specialized(_observed_slot, *fixed, np.zeros((1, 1), np.int64), observations)
        for _ in range(slots):
            actions = self.predictor.actions(observations)
            if len(self.history[0]) < self.history_slots:
                for lane, taken in enumerate(self.history):
                    taken.append(hash(actions[:, lane].tobytes()))
            observations = np.empty_like(observations)  # the agent may have kept the last
            slot(*fixed, actions, observations)


def require_fit(agent: Any, scenario: Scenario) -> None:
    """Our agents' kernels have an entry for each terminal of their own scenario."""
    if not isinstance(agent, Agent):
        return
    for field in ("n_terminals", "minislots") if agent.access == "backoff" else ("n_terminals",):
        if (own := getattr(agent.scenario, field)) != getattr(scenario, field):
            raise UnsupportedError(
                f"The agent was made for {field}={own}, but the scenario has "
                f"{getattr(scenario, field)}. Make it again with aoi_agents.make(name, scenario)."
            )
