"""``Rollout``: an agent playing a batch of envs, in a compiled loop if it has a kernel."""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from aoi_agents.agent.base import Agent, PolicyState, as_played, next_draws
from aoi_agents.agent.budgets import note_debts, set_charges
from aoi_agents.agent.predictor import Predictor, name_of
from aoi_agents.evaluation.scored_simulator import ScoredSimulator
from aoi_agents.mdp.view import Inference, View, infer
from aoi_gym import InputError, Scenario
from aoi_gym.jit.compiler import kernel
from aoi_gym.jit.linking import run
from aoi_gym.spaces import Spaces
from aoi_gym.stages.cost import COST
from aoi_gym.support.errors import UnsupportedError
from aoi_gym.support.threads import map_threads

_WORK_BETWEEN_INTERRUPTS = 5 * 10**7  # terminal-slots


def is_compiled(agent: Any) -> bool:
    """A subclass that overrides ``predict`` or ``act`` must be asked through them."""
    is_ours = isinstance(agent, Agent) and getattr(agent.predict, "__func__", None) is Agent.predict
    return is_ours and agent.has_rule


@functools.lru_cache(maxsize=256)
def _compiled_loop(decide: Callable, hear: Callable) -> Callable[..., int]:
    """Compile the loop for one rule. It returns how many slots it played before the rule stopped
    it.
    """

    @kernel
    def play(
        constants: Any,
        state: PolicyState,
        inference: Inference,
        accounts: Any,
        view: View,
        actions: np.ndarray,
        slot: Any,
        feedback: np.ndarray,
        slots: int,
    ) -> int:
        for played in range(slots):
            infer(inference, view)
            set_charges(accounts, state.debt, view.energy_charge)  # type: ignore[arg-type]
            if decide(constants, view, state, actions):
                return played
            note_debts(accounts, state.debt, view, actions)
            next_draws(state, len(view.a))
            run(slot)
            hear(constants, feedback, state)
        return slots

    return play


class AnyRollout(Protocol):
    """An agent at play. Its simulators have its envs in order, and may have some to spare."""

    simulators: list[ScoredSimulator]

    def run(self, steps: int) -> Any: ...

    def answers_for_each_env(self) -> bool:
        """Whether the agent takes a batch. Its answer is kept, and is its first action."""
        ...

    def spread_episodes(self, phases: np.ndarray) -> None:
        """Before the first step: bring each env to such a share of its wrappers' episode."""


def rollout_of(
    agent: Any,
    scenario: Scenario,
    seed: int,
    num_envs: int,
    start: Any = None,
    deterministic: bool | None = None,
) -> AnyRollout:
    """Make its rollout. An agent that has wrappers plays through them, in one of its own making."""
    own = getattr(type(agent), "wrapped_rollout", Rollout)
    return own(agent, scenario, seed, num_envs, start, deterministic)


def is_greedy(access: str, deterministic: bool | None) -> bool:
    """Whether to ask for the likeliest action. In contention that is to send always or never."""
    return access == "scheduled" if deterministic is None else deterministic


class Rollout:
    """Env i plays the episode of ``env.reset(seed=seed + i)``, without truncation."""

    def __init__(
        self,
        agent: Any,
        scenario: Scenario,
        seed: int,
        num_envs: int,
        start: Any = None,
        deterministic: bool | None = None,
    ) -> None:
        require_fit(agent, scenario)
        access = getattr(agent, "access", "scheduled")
        self.simulator = ScoredSimulator(scenario, access, getattr(agent, "buffer", True), num_envs)
        self.simulator.begin(seed, start)
        self.simulators, self._agent = [self.simulator], agent
        if is_compiled(agent):
            self._policy_state = agent.new_state(seed, num_envs)
            self._view = agent.view_of(self.simulator.seen)
            self._rule = agent.rule(self.simulator.seen)
        else:
            greedy, rows = is_greedy(access, deterministic), 0 if num_envs == 1 else slice(None)
            self._predictor = Predictor(agent, self.simulator, rows, seed, greedy)

    @property
    def policy_state(self) -> PolicyState:
        """What one of our agents remembers now."""
        return self._policy_state if is_compiled(self._agent) else self._predictor.state

    def answers_for_each_env(self) -> bool:
        answer = self._predictor.ask_ahead(self.simulator.observations())
        return self.simulator.spaces.fits(np.shape(answer), self.simulator.num_envs)

    def spread_episodes(self, phases: np.ndarray) -> None:
        """Without wrappers there are no episodes."""

    def run(self, slots: int) -> np.ndarray:
        """Play ``slots`` more slots, and return each env's cost in those that count."""
        costs = self.simulator.window.charged[COST]
        before = costs.sum(axis=0)
        if not is_compiled(self._agent):
            self._ask_and_play(slots)
        elif self.simulator.after_slot is None:
            self._follow_rule(slots)
        else:
            for _ in range(slots):
                self._follow_rule(1)
                self.simulator.after_slot()
        return costs.sum(axis=0) - before

    def _follow_rule(self, slots: int) -> None:
        rule, simulator = self._rule, self.simulator
        own = (self._policy_state, self._agent.inference, self._agent.accounts, self._view)
        fixed = (*own, simulator.actions, simulator.slot.handle, simulator.model.slot.feedback[0])
        loop = _compiled_loop(rule.decide, rule.hear)
        play = simulator.slot.caller(loop, rule.constants, *fixed, slots)
        while slots := slots - play(rule.constants, *fixed, slots):
            rule.catch_up()

    def _ask_and_play(self, slots: int) -> None:
        simulator, predictor = self.simulator, self._predictor
        observations = simulator.observations()
        for _ in range(slots):
            answer = predictor.ask(observations[predictor.rows])
            observations = simulator.play(self._checked(answer))

    def _checked(self, answer: Any) -> np.ndarray:
        simulator = self.simulator
        try:
            if simulator.num_envs == 1:
                return simulator.lone_action(answer)
            return simulator.spaces.checked_actions(answer, (simulator.num_envs,))
        except InputError as error:
            raise InputError(
                f"{name_of(self._agent)}.predict gave a bad action. {error} If it plays another "
                "mode, set the agent's `access` attribute."
            ) from None


def rehearse(rollouts: Sequence[Any], slots: int) -> None:
    """Let an agent settle on other traffic. Its episodes then begin as they would have."""
    simulators = [each.simulator for each in rollouts if slots]
    for simulator in simulators:
        simulator.rehearse_on_other_traffic()
    stride = 1 + _WORK_BETWEEN_INTERRUPTS // rollouts[0].simulator.model.slot.a.size
    for played in range(0, slots, stride):
        map_threads(operator.methodcaller("run", min(stride, slots - played)), rollouts)
    for simulator in simulators:
        simulator.begin_again()


def require_fit(agent: Any, scenario: Scenario) -> None:
    """Refuse one of our agents on other spaces than its own, where its kernel would overrun."""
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
    is_alike = own.stack and other.stack and own.stack.has_states_of(other.stack)
    if (own.stack or other.stack) and not is_alike and agent.reads_scenario:
        raise UnsupportedError(
            f"The agent was made for terminals with other states than those of {scenario.name}. "
            "Make it again with aoi_agents.make(name, scenario)."
        )
