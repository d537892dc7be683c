"""``Agent``, what every built-in agent is, and ``RuleAgent``, one whose rule is a kernel."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from aoi_agents.agent.budgets import Accounts, note_debts, set_charges, within_allowance
from aoi_agents.mdp.view import Inference, View, infer, inference_for, new_view, view_of_states
from aoi_gym import MISSED, InputError, Scenario
from aoi_gym.jit.compiler import kernel
from aoi_gym.spaces import Spaces
from aoi_gym.stages.access import are_too_many, contend, contention_of
from aoi_gym.stages.dynamics import require_mode
from aoi_gym.stages.slot import (
    COLLISION,
    DELIVERY,
    FEEDBACK_ROWS,
    OUTCOME,
    SENDER,
    TIES,
    aligned_zeros,
)
from aoi_gym.support.display import card
from aoi_gym.support.errors import whole_number
from aoi_gym.support.rng import AGENT, skip, stream_of

DRAWS_PER_TERMINAL = 4  # the most that a rule may draw in a slot


class PolicyState(NamedTuple):
    """All that an agent remembers, for each env. It is the ``state`` of ``predict``."""

    stream: np.ndarray  # [env] this slot's random numbers
    memory: np.ndarray  # [row, env] the rule's own
    channel: np.ndarray  # [row, env] what the channel made of the agent's last action
    debt: Any = None  # [terminal, env] of energy, if the agent has ``accounts``


@kernel
def hear_nothing(constants: Any, channel: np.ndarray, state: PolicyState) -> None:
    pass


@kernel
def next_draws(state: PolicyState, terminals: int) -> None:
    for i in range(len(state.stream)):
        state.stream[i] = skip(state.stream[i], DRAWS_PER_TERMINAL * terminals)


def as_played(scenario: Scenario, access: str) -> Scenario:
    """Lost feedback is nothing to a scheduler."""
    return scenario.with_perfect_feedback() if access == "scheduled" else scenario


def run_of(agent: Any) -> Any:
    """How one of our agents was trained, or ``None``. A user's ``run`` may be anything."""
    run = getattr(agent, "run", None) if isinstance(agent, Agent) else None
    return run if hasattr(run, "recipe") else None


class Rule:
    """What the compiled loop runs for one batch of envs.

    ``decide(constants, view, state, actions)`` fills in the actions. If it returns True instead,
    the loop stops, calls ``catch_up`` and asks again. ``hear`` takes in the public feedback.
    """

    def __init__(self, decide: Callable, constants: Any, hear: Callable = hear_nothing) -> None:
        self.decide, self.constants, self.hear = decide, constants, hear

    def catch_up(self) -> None:
        raise NotImplementedError


class Agent(ABC):
    """A policy for one scenario, with Stable-Baselines3's ``predict``.

    Attributes:
        access, buffer: The env that it needs.
        decentralized: Whether each terminal decides from its own history and what it hears.
        assumes: What it needs, of "packets", "scheduler", "numbers" and "feedback". ``None`` is
            all that the model grants it. Backoff access adds "sensing".
        settling: The slots that its terminals take to find their places. ``evaluate`` lets a
            built-in agent rehearse for so long, before the warm-up that all agents share.
        parameters: What was given or tuned, for the record.
        reads_scenario: Whether it depends on more than the number of terminals.
        reads_traffic: Whether it depends on the model of the arrivals.
        reads_feedback: Whether lost feedback changes it, and so its best parameters.
        handles: The scenario's ``features`` that it can serve. By default, those that change
            neither what it sees nor what it may do.
    """

    access = "scheduled"
    buffer = True
    decentralized = False
    assumes: tuple[str, ...] | None = None
    reads_scenario = reads_traffic = True
    reads_feedback = False
    settling = 0
    handles: tuple[str, ...] = ("period", "jitter", "arrival_table", "age_power", "deadline")
    hear: Callable[..., None] = staticmethod(hear_nothing)

    def __init__(self, scenario: Scenario) -> None:
        self.require_support(scenario)
        self.scenario = scenario
        self.parameters: dict[str, Any] = {}
        self.constants: Any = ()  # what the kernels need
        self.initial_memory = np.zeros(0)
        self.set_random_seed(0)

    def _facts(self) -> tuple[str, dict[str, str]]:
        """Its title, and what else there is to show of it."""
        facts = {"Access": self.access + ", without buffers" * (not self.buffer)}
        if run := run_of(self):
            facts["Trained"] = f"{run.steps:,} steps{', unfinished' * (not run.finished)}"
            facts["By"] = run.command
        elif self.parameters:
            facts["Parameters"] = ", ".join(f"{k}={x}" for k, x in self.parameters.items())
        return f"{run.label if run else type(self).__name__} for {self.scenario.name}", facts

    def __repr__(self) -> str:
        if not hasattr(self, "parameters"):  # a subclass that is not yet made
            return super().__repr__()
        title, facts = self._facts()
        return f"<{title}: {'; '.join(list(facts.values())[:2])}>"

    def _repr_html_(self) -> str:
        return card(*self._facts())

    @classmethod
    def require_support(cls, scenario: Scenario) -> None:
        other = (
            "lagrange, since a model has no ages a and d" if scenario.terminal_model else "whittle"
        )
        advice = f"Use an agent that does, such as {other}."
        as_played(scenario, cls.access).require_only(cls.handles, cls.__name__, advice)
        require_mode(scenario, cls.access, cls.buffer)

    @abstractmethod
    def act(self, a: np.ndarray, d: np.ndarray, state: PolicyState, actions: np.ndarray) -> None:
        """Fill ``actions``, ``[terminal or 0, env]``, from the ages, ``[terminal, env]``."""

    def act_on(self, view: View, state: PolicyState, actions: np.ndarray) -> None:
        self.act(view.a, view.d, state, actions)

    @property
    def has_rule(self) -> bool:
        """Whether ``rule`` does what ``act`` does."""
        return False

    def was_right_up_to(self, oldest: float) -> bool:
        """Asked after a run that met AoIs up to ``oldest``. If not, the run is played again."""
        return True

    def rule(self, seen: tuple[np.ndarray, ...]) -> Rule:
        """For envs whose observations are in these columns."""
        raise NotImplementedError

    @cached_property
    def spaces(self) -> Spaces:
        return Spaces(self.scenario, self.access, self.buffer)

    @cached_property
    def inference(self) -> Inference:
        return inference_for(self.scenario, self.buffer)

    @cached_property
    def accounts(self) -> Accounts | None:
        """How it charges for energy and keeps budgets, if it schedules and energy is counted."""
        has_some = self.access == "scheduled" and self.scenario.counts_energy
        return within_allowance(self.scenario) if has_some else None

    def view_of(self, columns: Iterable[np.ndarray]) -> View:
        """Over the arrays of ``Simulator.seen``, each ``[terminal, env]``."""
        nobody = self.spaces.nobody if self.spaces.may_idle else -1
        if self.spaces.stack:
            view = view_of_states(next(iter(columns)), nobody)
        else:
            seen = dict(zip(self.spaces.columns, columns, strict=False))
            view = new_view(self.scenario, seen, nobody)
        if self.accounts:
            return view._replace(energy_charge=self.accounts.base[:, None] + np.zeros(view.a.shape))
        return view

    def set_random_seed(self, seed: int) -> None:
        """Forget everything. Row i of a batch then draws from the seed ``seed + i``."""
        self._seed = whole_number("seed", seed, 0)
        self._policy_state: PolicyState | None = None

    def new_state(self, seed: int, lanes: int) -> PolicyState:
        """Make the state of an agent that has seen nothing yet, for a batch of ``lanes`` envs."""
        num_envs = lanes
        state = PolicyState(
            np.array([stream_of(seed + env_index, AGENT) for env_index in range(num_envs)]),
            aligned_zeros((len(self.initial_memory), num_envs), self.initial_memory.dtype),
            np.empty((FEEDBACK_ROWS, num_envs), np.int64),
            np.zeros((self.scenario.n_terminals, num_envs)) if self.accounts else None,
        )
        self._restart(state, slice(None))
        return state

    def _restart(self, state: PolicyState, chosen: Any) -> None:
        state.memory[:, chosen], state.channel[:, chosen] = self.initial_memory[:, None], 0
        state.channel[OUTCOME, chosen] = MISSED  # there is no last slot
        if state.debt is not None:
            state.debt[:, chosen] = 0.0

    def blank_actions(self, lanes: int) -> np.ndarray:
        """Make room for the actions of a batch of ``lanes`` envs."""
        return np.zeros((*(self.spaces.shape or (1,)), lanes), np.int64)

    def predict(
        self,
        observation: np.ndarray,
        state: Any = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = False,
    ) -> tuple[np.ndarray, Any]:
        """The action for one observation or a batch, and the agent's state after it.

        Without ``state`` the agent goes on from its last call. ``episode_start`` restarts the
        rows that it marks. ``deterministic`` changes nothing, because where a rule draws random
        numbers they are the rule.
        """
        view = self._view(observation)
        num_envs = view.a.shape[1]
        state = self._policy_state if state is None else self._checked(state)
        if state is None or len(state.stream) != num_envs:
            state = self.new_state(self._seed, num_envs)
        state = self._policy_state = PolicyState._make(map(copy.copy, state))
        if episode_start is not None and np.any(episode_start):
            self._restart(state, np.broadcast_to(np.asarray(episode_start, bool), num_envs))
        actions = self.blank_actions(num_envs)
        if self.accounts:
            set_charges(self.accounts, state.debt, view.energy_charge)  # type: ignore[arg-type]
        self.act_on(view, state, actions)
        if self.accounts:
            note_debts(self.accounts, state.debt, view, actions)
        next_draws(state, len(view.a))
        if self.hear is not hear_nothing:
            self._work_out_feedback(actions, state.channel)
            self.hear(self.constants, state.channel, state)
        batch = actions.T.copy() if self.spaces.shape else actions[0]
        if self.access == "random":
            batch = batch.astype(np.int8)
        return (batch if np.ndim(observation) == 2 else np.asarray(batch[0])), state

    def _checked(self, state: Any) -> PolicyState:
        """Kernels do not check their indices, so another agent's state would corrupt memory."""
        try:
            given = PolicyState(*state)
            num_envs = len(given.stream)
            found = [(array.shape, array.dtype) for array in given if array is not None]
        except (TypeError, AttributeError):
            num_envs, found = 0, []
        wanted = [
            ((num_envs,), np.uint64),
            ((len(self.initial_memory), num_envs), self.initial_memory.dtype),
            ((FEEDBACK_ROWS, num_envs), np.int64),
            *[((self.scenario.n_terminals, num_envs), np.float64)] * bool(self.accounts),
        ]
        if found != wanted:
            raise InputError(
                f"The state is not one that {type(self).__name__}.predict returned. Pass back what "
                "this agent gave, or None."
            )
        return given

    def _work_out_feedback(self, actions: np.ndarray, feedback: np.ndarray) -> None:
        """Perfect feedback is not in the observation. All but losses follows from the actions."""
        if self.access == "scheduled":
            feedback[OUTCOME], feedback[SENDER] = DELIVERY, actions[0]
            return
        contend(contention_of(self.scenario, self.access), feedback, actions, 0, actions.shape[1])
        are_received = ~are_too_many(feedback[TIES], self.scenario.channels)
        feedback[OUTCOME, are_received & (feedback[OUTCOME] == COLLISION)] = DELIVERY

    def _view(self, observation: np.ndarray) -> View:
        terminals, names = self.spaces.terminals, self.spaces.columns
        width = terminals * len(names)
        if isinstance(observation, tuple) and isinstance(observation[-1], dict):
            raise InputError("predict got the pair from reset(). Use obs, info = env.reset().")
        rows = np.asarray(observation, np.float64)
        if rows.ndim not in (1, 2) or rows.shape[-1] != width:
            raise InputError(
                f"The observation has shape {rows.shape}, but this agent was made for "
                f"{terminals} terminals with {', '.join(names)}, and needs ({width},) or "
                f"(batch, {width}). Make the agent for the env's scenario."
            )
        columns = self.spaces.seen_in(rows)
        if self.spaces.stack:
            return self.view_of(columns)
        for name, values, low in zip(names, columns, self.spaces.bounds[0], strict=True):
            if not (values.min() >= low and values.max() < np.inf):
                raise InputError(
                    f"The observation has {name} < {low:g} or a value that is not finite. "
                    "Give the env's raw observation, not a normalized one."
                )
        view = self.view_of(columns)
        if any(part is not None for part in self.inference):
            infer(self.inference, view)
        return view


class RuleAgent(Agent):
    """An agent that ``evaluate`` runs in a compiled loop.

    ``decide(constants, view, state, actions)`` is its rule. ``hear(constants, channel, state)``
    takes in the public feedback.
    """

    decide: Callable[..., None]

    @property
    def has_rule(self) -> bool:
        return hasattr(self.decide, "py_func") and type(self).act is RuleAgent.act

    def rule(self, seen: tuple[np.ndarray, ...]) -> Rule:
        return Rule(self.decide, self.constants, self.hear)

    def act(self, a: np.ndarray, d: np.ndarray, state: PolicyState, actions: np.ndarray) -> None:
        self.decide(self.constants, self.view_of((a, d)), state, actions)

    def act_on(self, view: View, state: PolicyState, actions: np.ndarray) -> None:
        if type(self).act is RuleAgent.act:
            self.decide(self.constants, view, state, actions)
        else:
            super().act_on(view, state, actions)
