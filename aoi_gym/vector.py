"""The native Gymnasium vector env: one kernel call steps every sub-env."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from aoi_gym.conventions import GymnasiumConventions
from aoi_gym.env import EPISODE_SLOTS
from aoi_gym.render import RENDER_METADATA, Recorder
from aoi_gym.scenario import Scenario, ScenarioLike
from aoi_gym.simulator import Simulator
from aoi_gym.stages.feedback_erasure import warn_if_unused
from aoi_gym.support.errors import InputError, unknown, whole_number

_NEVER = 2**62


class MultiAccessAoIVectorEnv(GymnasiumConventions, VectorEnv):
    """``num_envs`` copies of ``MultiAccessAoIEnv``, with the trajectories of ``SyncVectorEnv``.

    Args:
        num_envs: How many sub-envs there are.
        max_episode_steps: Where episodes are truncated; ``None`` for never.
        autoreset_mode: With ``"NextStep"``, the step after a truncation only resets, and its
            reward of 0 must be left out of a mean. ``"SameStep"`` has no such step.
        render_mode: As for the single env. ``render`` gives a frame for each sub-env.

    The other arguments are those of ``MultiAccessAoIEnv``.
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: "ScenarioLike | None" = None,
        access: str = "scheduled",
        buffer: bool = True,
        max_episode_steps: int | None = EPISODE_SLOTS,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **fields: Any,
    ) -> None:
        self.scenario = Scenario.load(scenario, **fields)
        self.access, self.buffer, self.render_mode = access, buffer, render_mode
        self.autoreset_mode = _autoreset_mode(autoreset_mode)
        self.metadata = RENDER_METADATA | {"autoreset_mode": self.autoreset_mode}
        self._simulator = Simulator(self.scenario, access, buffer, num_envs)
        warn_if_unused(self.scenario, access)
        self._recorder = Recorder(render_mode, self.scenario)
        self.num_envs, self.columns = self._simulator.num_envs, self._simulator.spaces.columns
        self.single_observation_space = self._simulator.spaces.observation_space()
        self.single_action_space = self._simulator.spaces.action_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._length = _NEVER
        if max_episode_steps not in (None, -1):
            self._length = whole_number("max_episode_steps", max_episode_steps, 1, _NEVER)
        # One clock and the earliest end spare most steps a look at every sub-env.
        self._clock = self._first_end = 0
        self._ends = np.zeros(self.num_envs, np.int64)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[np.ndarray, dict[str, Any]]:
        options = dict(options or {})
        chosen = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, np.bool_)))
        if chosen.shape != (self.num_envs,) or chosen.dtype != np.bool_:
            raise InputError(f"reset_mask is {chosen!r}. Give {self.num_envs} booleans.")
        unseeded = seed is None or np.array_equal(seed, [None] * self.num_envs)  # type: ignore[arg-type]
        used = self._implied_seed(self._simulator.started) if unseeded else seed
        observations = self._restart(chosen.copy(), used, options)
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
        return observations, self._info(chosen)

    def step(
        self, actions: Any
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        observations, rewards, truncated, final = self._play(actions)
        terminated = np.zeros(self.num_envs, np.bool_)
        return observations, rewards, terminated, truncated, self._info(True) | final

    def _play(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """``step`` with only the info of episodes that have ended, for views that make theirs."""
        observations = self._simulator.step(actions)
        self._recorder.record(self._simulator)
        rewards, truncated = self._simulator.rewards(), np.zeros(self.num_envs, np.bool_)
        final: dict[str, Any] = {}
        self._clock += 1
        if self._clock >= self._first_end:
            truncated = self._ends == self._clock
            if self.autoreset_mode is AutoresetMode.SAME_STEP:
                final = self._final_info(observations, truncated)
                observations = self._restart(truncated)
            elif (overdue := self._ends < self._clock).any():
                rewards[overdue] = 0.0
                observations = self._restart(overdue)
        return observations, rewards, truncated, final

    def _restart(
        self, chosen: np.ndarray, seed: Any = None, options: dict[str, Any] | None = None
    ) -> np.ndarray:
        self._simulator.reset(seed, options, chosen)
        self._ends[chosen] = self._clock + self._length
        self._first_end = int(self._ends.min())
        self._recorder.restart(self._simulator, chosen)
        return self._simulator.observations()

    def _info(self, present: np.ndarray | bool) -> dict[str, Any]:
        info = self._simulator.info()
        masks = np.empty((len(info), self.num_envs), np.bool_)
        masks[:] = present
        if not self._simulator.has_usual_info:
            return info | {f"_{key}": mask for key, mask in zip(info, masks, strict=False)}
        info["_outcome"], info["_terminal"], info["_wait"] = masks[0], masks[1], masks[2]
        info["_aoi"] = masks[3]
        return info

    def _final_info(self, observations: np.ndarray, ended: np.ndarray) -> dict[str, Any]:
        last = np.full(self.num_envs, None, object)
        for env_index in np.flatnonzero(ended):
            last[env_index] = observations[env_index]
        return {
            "final_obs": last,
            "_final_obs": ended.copy(),
            "final_info": self._info(ended),
            "_final_info": ended.copy(),
        }

    @property
    def max_episode_steps(self) -> int | None:
        return None if self._length == _NEVER else self._length

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _ends=state["_ends"].copy())  # it may come in a read-only buffer

    def action_masks(self) -> np.ndarray:
        """A row for each sub-env, as from ``MultiAccessAoIEnv.action_masks``."""
        return self._simulator.action_masks()

    def render(self) -> Any:
        self._simulator.require_started()
        return self.render_mode and tuple(map(self._recorder.render, range(self.num_envs)))


def _autoreset_mode(mode: AutoresetMode | str) -> AutoresetMode:
    supported = (AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP)
    for candidate in supported:
        if mode in (candidate, candidate.value):
            return candidate
    raise unknown("autoreset_mode", mode, [candidate.value for candidate in supported])
