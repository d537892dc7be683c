"""``Rollout``: an agent playing a batch of lanes, in a compiled loop if it has a kernel."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from aoi_agents.scoring.agent import Agent, PolicyState, as_played, next_draws
from aoi_agents.scoring.controls import Controls
from aoi_agents.scoring.predictor import Predictor
from aoi_agents.scoring.tally import new_tally, new_window, tallied_slot
from aoi_agents.theory.beliefs import Inference, View, infer
from aoi_gym import Scenario
from aoi_gym.model.cost import COST
from aoi_gym.model.slot import aligned_zeros
from aoi_gym.model.view import observe
from aoi_gym.simulator import Simulator
from aoi_gym.spaces import Spaces
from aoi_gym.support.compiler import kernel, specialized
from aoi_gym.support.errors import UnsupportedError
from aoi_gym.support.linking import Call, run

_FOREVER = 2**62


def is_compiled(agent: Any) -> bool:
    """A subclass that overrides ``predict`` or ``act`` must be asked through them."""
    is_ours = isinstance(agent, Agent) and getattr(agent.predict, "__func__", None) is Agent.predict
    return is_ours and agent.has_rule


@functools.lru_cache(maxsize=256)
def _compiled_loop(decide: Callable, hear: Callable) -> Callable[..., int]:
    @kernel
    def play(
        constants: Any,
        state: PolicyState,
        inference: Inference,
        view: View,
        actions: np.ndarray,
        slot: Any,
        feedback: np.ndarray,
        slots: int,
    ) -> int:
        for played in range(slots):
            infer(inference, view)
            if decide(constants, view, state, actions):
                return played
            next_draws(state, len(view.a))
            run(slot)
            hear(constants, feedback, state)
        return slots

    return play


@kernel
def _observed_slot(slot: Any, seen: tuple, out: np.ndarray) -> None:
    run(slot)
    observe(seen, out, 0, len(out))


class Rollout:
    """Lane i plays the episode of ``env.reset(seed=seed + i)``, without truncation.

    Attributes:
        window: The slots that count. Unless it is replaced, all do.
        controls: The control variates to sum over them, if any are set.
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
        self.controls: Controls | None = None
        self.history: list[list[int]] = [[] for _ in range(min(lanes, 2))]
        self.history_slots = 0
        self._agent = agent
        self._actions = aligned_zeros((*(self.simulator.spaces.shape or (1,)), lanes), np.int64)
        if is_compiled(agent):
            self._policy_state = agent.new_state(seed, lanes)
            self._view, self._rule = (
                agent.view_of(self.simulator.seen),
                agent.rule(self.simulator.seen),
            )
        else:
            # The likeliest action of a contention policy is to transmit always or never.
            greedy = access == "scheduled" if deterministic is None else deterministic
            self.predictor = Predictor(agent, self.simulator, seed, greedy)

    @property
    def slots_left(self) -> int:
        return int(self.window.edges[2].max() - self.window.clock[0])

    @functools.cached_property
    def _slot(self) -> Call:
        """Made at the first slot, after which what it is given must not be replaced."""
        model = self.simulator.model._replace(surprises=self.controls and self.controls.surprises)
        return Call(tallied_slot, model, self._actions, self.tally, self.window, self.controls)

    def run(self, slots: int) -> np.ndarray:
        """Play ``slots`` more slots, and return each lane's cost in those that count."""
        costs = self.window.charged[COST]
        before = costs.sum(axis=0)
        (self._follow_rule if is_compiled(self._agent) else self._ask_and_play)(slots)
        return costs.sum(axis=0) - before

    def _follow_rule(self, slots: int) -> None:
        rule, feedback = self._rule, self.simulator.model.slot.feedback[0]
        own = (self._policy_state, self._agent.inference, self._view, self._actions)
        fixed = (*own, self._slot.handle, feedback)
        play = specialized(_compiled_loop(rule.decide, rule.hear), rule.constants, *fixed, slots)
        while slots := slots - play(rule.constants, *fixed, slots):
            rule.catch_up()

    def _ask_and_play(self, slots: int) -> None:
        fixed = (self._slot.handle, self.simulator.seen)
        observations = self.simulator.observations()
        slot = specialized(_observed_slot, *fixed, observations)
        for _ in range(slots):
            actions = self._actions[:] = self.predictor.actions(observations)
            if len(self.history[0]) < self.history_slots:
                for lane, taken in enumerate(self.history):
                    taken.append(hash(actions[:, lane].tobytes()))
            observations = np.empty_like(observations)  # the agent may have kept the last
            slot(*fixed, observations)


def require_fit(agent: Any, scenario: Scenario) -> None:
    """Our agents' kernels have an entry for each terminal of their own scenario."""
    if not isinstance(agent, Agent):
        return
    played = as_played(scenario, agent.access)
    played.require_only(agent.handles, type(agent).__name__, "Use an agent that does.")
    own, other = (Spaces(each, agent.access, agent.buffer) for each in (agent.scenario, scenario))
    agent.spaces = own  # its access or buffer may have been set since it last played
    for what, made_for, found in [
        ("n_terminals", own.terminals, other.terminals),
        ("columns", own.columns, other.columns),
        ("actions", own.meaning, other.meaning),
        ("channels", own.shape, other.shape),
    ]:
        if made_for != found:
            raise UnsupportedError(
                f"The agent was made for {what}={made_for}, but the scenario has {found}. "
                "Make it again with aoi_agents.make(name, scenario)."
            )
