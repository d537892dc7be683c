"""``Rollout``: an agent playing a batch of lanes, in a compiled loop if it has a kernel."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from aoi_agents.scoring.agent import Agent, Mind, RuleAgent, next_draws
from aoi_agents.scoring.predictor import Predictor
from aoi_agents.scoring.tally import Tally, new_tally, tallied_slot
from aoi_gym import InputError, Scenario
from aoi_gym.compiler import kernel, specialized
from aoi_gym.dynamics import Model, State
from aoi_gym.simulator import Simulator


def is_compiled(agent: Any) -> bool:
    """A subclass that overrides ``predict`` or ``act`` must be asked through them."""
    return (
        isinstance(agent, RuleAgent)
        and getattr(agent.predict, "__func__", None) is Agent.predict
        and type(agent).act is RuleAgent.act
    )


@functools.cache
def _compiled_loop(decide: Callable[..., None], hear: Callable[..., None]) -> Callable[..., None]:
    @kernel
    def play(
        constants: Any,
        mind: Mind,
        model: Model,
        state: State,
        actions: np.ndarray,
        tally: Tally,
        costs: np.ndarray,
        slots: int,
    ) -> None:
        for _ in range(slots):
            decide(constants, state.a, state.d, mind, actions)
            next_draws(mind, len(state.a))
            tallied_slot(model, state, actions, tally, costs)
            hear(constants, state.channel, mind)

    return play


class Rollout:
    """Lane i plays the episode of ``env.reset(seed=seed + i)``, without truncation."""

    def __init__(
        self,
        agent: Any,
        scenario: Scenario,
        seed: int,
        lanes: int,
        start: Any = None,
        deterministic: bool | None = None,
    ) -> None:
        if isinstance(agent, Agent):
            _require_fit(agent.scenario, scenario, agent.access)
        access = getattr(agent, "access", "scheduled")
        self.simulator = Simulator(scenario, access, getattr(agent, "buffer", True), lanes)
        self.simulator.reset(seed, {"state": start})
        self.tally = new_tally(scenario.n_terminals)
        self._agent = agent
        if is_compiled(agent):
            self._mind = agent.new_mind(seed, lanes)
        else:
            # The likeliest action of a contention policy is to transmit always or never.
            greedy = access == "scheduled" if deterministic is None else deterministic
            self._predictor = Predictor(agent, self.simulator, seed, greedy)

    def run(self, slots: int, lanes: int | None = None) -> np.ndarray:
        """Each lane's total cost over ``slots`` more slots. A last run may use fewer ``lanes``."""
        agent, model, state = self._agent, self.simulator.model, self.simulator.state
        costs = np.zeros(self.simulator.lanes)
        played = costs[:lanes]
        if is_compiled(agent):
            actions = agent.blank_actions(len(costs))
            play = _compiled_loop(agent.decide, agent.hear)
            play(agent.constants, self._mind, model, state, actions, self.tally, played, slots)
        else:
            blank = np.zeros((1, 1), np.int64)
            slot = specialized(tallied_slot, model, state, blank, self.tally, played)
            for _ in range(slots):
                slot(model, state, self._predictor.actions(), self.tally, played)
        return costs


def _require_fit(made_for: Scenario, scenario: Scenario, access: str) -> None:
    for field in ("n_terminals", "minislots") if access == "backoff" else ("n_terminals",):
        if getattr(made_for, field) != getattr(scenario, field):
            raise InputError(
                f"The agent was made for {field}={getattr(made_for, field)}, but the scenario has "
                f"{getattr(scenario, field)}. Make it again with aoi_agents.make(name, scenario)."
            )
