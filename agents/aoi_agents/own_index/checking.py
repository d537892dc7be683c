"""Checking a compiled index against the user's Python, which is the truth."""

import contextlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from aoi_agents.evaluation.plan import default_warmup
from aoi_agents.evaluation.rollout import Rollout
from aoi_agents.mdp.view import infer
from aoi_agents.own_index.inputs import AOI, A, D, Terminal, states_in, terminals_in
from aoi_gym.support.rng import spread_seed

# Two libraries' logarithms may differ in the last digit. Ties are wider than this, at 1e-11.
_ROUNDING = 1e-12
_PILOT_ENVS, _PILOT_LOOKS, _PILOT_ROWS, _PILOT_WORK = 32, 200, 200_000, 10**8
_MOST_CHECKED, _MOST_OLDER, _MOST_ERRORS = 10_000, 2000, 20  # states


def visited_states(agent: Any) -> np.ndarray:
    """Different states that the compiled agent meets in a short run, with the oldest among them."""
    scenario, terminals = agent.scenario, agent.scenario.n_terminals
    num_envs = min(max(_PILOT_ROWS // (_PILOT_LOOKS * terminals), 1), _PILOT_ENVS)
    looks = min(max(_PILOT_ROWS // (num_envs * terminals), 4), _PILOT_LOOKS)
    slots = min(2 * default_warmup(scenario), _PILOT_WORK // (num_envs * terminals))
    rollout = Rollout(agent, scenario, spread_seed(0, "checking an index"), num_envs)
    view, seen = agent.view_of(rollout.simulator.seen), []

    def look() -> None:
        infer(agent.inference, view)
        seen.append(states_in(agent.constants, view))

    with contextlib.suppress(Exception):  # The state in which the index fails is then the last.
        for _ in range(looks):
            look()
            rollout.run(math.ceil(slots / looks))
    look()
    return some_of(np.unique(np.vstack(seen), axis=0), _MOST_CHECKED)


def some_of(states: np.ndarray, most: int) -> np.ndarray:
    """The oldest, and others at random."""
    if len(states) <= most:
        return states
    order = np.argsort(-states[:, AOI])
    others = np.random.default_rng(0).choice(order[most // 4 :], most - most // 4, replace=False)
    return states[np.r_[order[: most // 4], others]]


def older_states(states: np.ndarray, oldest: float) -> np.ndarray:
    """Some of these states, with ``d`` or ``a`` raised to give an AoI of up to ``oldest``."""
    rng = np.random.default_rng(0)
    older = states[rng.integers(len(states), size=_MOST_OLDER)]
    growth = np.ceil(rng.random(_MOST_OLDER) ** 0.25 * np.maximum(oldest - older[:, AOI], 0))
    older[np.arange(_MOST_OLDER), rng.choice([A, D, D], _MOST_OLDER)] += growth
    older[:, AOI] += growth
    return older


def _in_python(index: Callable[[Terminal], Any], terminal: Terminal) -> float | Exception:
    try:
        return float(index(terminal))
    except Exception as error:  # The user's code may raise anything.
        return error


def first_difference(
    index: Callable[[Terminal], Any],
    compiled: Callable[[np.ndarray, np.ndarray], None],
    states: np.ndarray,
    are_visited: bool = True,
) -> str | None:
    """In words, where ``compiled(states, scores)`` is not the index. ``None`` if it is.

    In a state that was made up, an error in Python means only that the state does not occur.
    """
    with np.errstate(all="ignore"):
        truths = [_in_python(index, terminal) for terminal in terminals_in(states)]
    has_failed = np.array([isinstance(each, Exception) for each in truths])
    for row in np.flatnonzero(has_failed)[: _MOST_ERRORS * are_visited]:
        score = np.zeros(1)
        with contextlib.suppress(Exception):
            compiled(states[[row]], score)
            # For math.log(0) Python has no value to contradict the infinity.
            if np.isfinite(score[0]) or not isinstance(truths[row], ArithmeticError | ValueError):
                return f"{_at(states[row])} Python raises {truths[row]!r}, and Numba does not"
    states, scores = states[~has_failed], np.zeros(np.count_nonzero(~has_failed))
    wanted = np.array([each for each in truths if not isinstance(each, Exception)])
    try:
        compiled(states, scores)
    except Exception as error:
        return f"Numba raises {error!r}, and Python does not"
    finite = np.abs(wanted[np.isfinite(wanted)])
    noise = _ROUNDING / 100 * np.median(finite) if len(finite) else 0.0  # left by a subtraction
    agree = np.isclose(scores, wanted, _ROUNDING, noise, equal_nan=True)
    if agree.all():
        return None
    row = np.argmin(agree)
    return f"{_at(states[row])} Python gives {wanted[row]:.15g}, and Numba {scores[row]:.15g}"


def _at(state: np.ndarray) -> str:
    (terminal,) = terminals_in(state[None])
    return f"for terminal {terminal.number} at a = {terminal.a:g} and d = {terminal.d:g}"
