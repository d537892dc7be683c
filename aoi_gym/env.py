"""The Gymnasium environment."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from aoi_gym.conventions import GymnasiumConventions
from aoi_gym.render import RENDER_METADATA, Recorder
from aoi_gym.scenario import ENV_ARGUMENTS, Scenario, ScenarioLike
from aoi_gym.simulator import Simulator
from aoi_gym.spaces import Spaces
from aoi_gym.stages.feedback_erasure import warn_if_unused
from aoi_gym.support.errors import InputError

EPISODE_SLOTS = 1000


class MultiAccessAoIEnv(GymnasiumConventions, gym.Env[np.ndarray, Any]):
    """N terminals get status packets at random and share one channel. Keep the receiver fresh.

    **Observation**

    A float32 ``Box``, ``[a1, d1, a2, d2, ...]``, in slots. ``a >= 1`` is the age of a terminal's
    newest packet, and ``a + d`` is the receiver's age of information (AoI) for it, so ``d`` is
    what a delivery would gain. The observation saturates at 2^24; the state does not.

    Some scenario fields change a terminal's numbers, whose names are in ``columns``.

    - ``sees_packets=False`` gives ``aoi`` and ``since_delivery``, in place of a and d.
    - ``period`` or a long ``arrival_table``, without a buffer, adds ``since_arrival``.
    - ``sees_channel=True`` adds ``channel_good``, 1 or 0.
    - Else ``outage_length`` adds ``last_result`` (1, -1, or 0 for none) and ``since_result``.
    - ``battery`` adds its level.
    - ``feedback_loss``, with contention, adds ``outcome`` and ``wait`` as it heard them, or -1.

    **Action**

    - With ``access="scheduled"`` it is ``Discrete(N)``, and that terminal transmits.
    - With ``"random"`` it is ``MultiBinary(N)``: who transmits. More than ``channels`` collide.
    - With ``"backoff"`` it is ``MultiDiscrete([M+1]*N)``: timers in mini-slots, or M for silence.

    With ``backoff`` the smallest timer transmits, equal smallest timers collide, and every ``M``
    mini-slots of waiting lose one slot. With K ``channels`` a scheduled action is
    ``MultiDiscrete([N+1]*K)``, and with one and a battery ``Discrete(N+1)``. N means nobody.

    **Reward**

    ``-mean(weight * (a + d))``, after the delivery and before the arrivals. With
    ``age_power`` or ``deadline``, that function of ``a + d`` takes its place.

    **Start and end**

    An episode starts from ``(1, 0)`` everywhere, or from ``options={"state": [[a, d], ...]}``.
    A periodic terminal's ``a`` is drawn, and batteries are full. It never terminates.
    ``gym.make`` truncates it at 1,000 slots, or at ``max_episode_steps``.

    **Info**

    ``outcome`` (an ``Outcome``'s value), ``terminal`` (the lone transmitter, or -1), each an
    array with several channels; ``wait`` (the smallest timer, with ``backoff``); and ``aoi``, the
    mean of ``weight * (a + d)`` as it was charged. The observation is a slot later, so its AoI is
    higher by 1. ``info`` is the channel's own record, whatever terminals missed.

    **A terminal of your own**

    With ``terminal_model``, the columns are the fields of its state, and a slot costs the mean of
    ``weight * cost``. The action is ``Discrete(N+1)``, where N means nobody. An episode starts from
    the model's start, or from ``options={"state": [...]}`` with each terminal's columns. ``info``
    has ``terminal``, and ``aoi`` if every model has that field. With A actions, terminal n's action
    u is the choice ``n + N (u - 1)``, and ``N (A - 1)`` means nobody.

    **Energy**

    With ``energy_price`` or ``energy_budget`` a scheduler may serve nobody, and ``info["energy"]``
    has what each terminal used in the slot. The reward falls by ``mean(energy_price * energy)``.
    The env does not enforce a budget.

    **Curricula**

    ``scenario``, ``buffer`` and ``access`` may be set, as with ``env.set_wrapper_attr``, to any
    value that keeps both spaces. They change at the next ``reset``.

    Args:
        scenario: A ``Scenario``, a built-in name or a TOML file. The default is ``cell-10``.
            A dict may hold its fields, and all the other arguments, as RLlib's ``env_config`` does.
        access: ``"scheduled"``, ``"random"`` or ``"backoff"``.
        buffer: If false, a packet that is not delivered in its first slot is dropped.
        render_mode: ``"ansi"`` or ``"rgb_array"``.
        **fields: Fields of ``Scenario``, which override those of ``scenario``.
    """

    metadata = RENDER_METADATA
    _next_episode: dict[str, Any] | None = None  # the settings that wait for a reset

    def __init__(
        self,
        scenario: "ScenarioLike | None" = None,
        access: str = "scheduled",
        buffer: bool = True,
        render_mode: str | None = None,
        **fields: Any,
    ) -> None:
        if isinstance(scenario, Mapping) and (not scenario or scenario.keys() & ENV_ARGUMENTS):
            fields = {**scenario, **fields}
            scenario, render_mode = (
                fields.pop("scenario", None),
                fields.pop("render_mode", render_mode),
            )
            access, buffer = fields.pop("access", access), fields.pop("buffer", buffer)
        self.scenario = Scenario.load(scenario, **fields)
        self.access, self.buffer, self.render_mode = access, buffer, render_mode
        self._simulator = Simulator(self.scenario, access, buffer, num_envs=1)
        warn_if_unused(self.scenario, access)
        self._recorder = Recorder(render_mode, self.scenario)
        self.columns = self._simulator.spaces.columns
        self.observation_space = self._simulator.spaces.observation_space()
        self.action_space = self._simulator.spaces.action_space()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        used = self._implied_seed(self._simulator.started) if seed is None else seed
        if self._next_episode:
            self._change_settings(self._next_episode, used, options)
        else:
            self._simulator.reset(used, options)
        super().reset(seed=None if seed is None else int(seed))
        self._recorder.restart(self._simulator)
        return self._simulator.observations()[0], self._simulator.env_infos()[0]

    def _request(self, name: str, value: Any) -> None:
        if self._simulator.is_being_scored:  # A score is of one scenario, whatever a wrapper asks.
            return
        settings = {"scenario": self.scenario, "access": self.access, "buffer": self.buffer}
        settings = (self._next_episode or settings) | {name: value}
        settings["scenario"] = Scenario.load(settings["scenario"])
        new, old = Spaces(**settings), self._simulator.spaces
        for kind in ("observation_space", "action_space"):
            if getattr(new, kind)() != getattr(old, kind)() or new.columns != old.columns:
                raise InputError(
                    f"{name} cannot become {value!r}, because that changes the {kind}, which an "
                    "env keeps for life. Make a new env."
                )
        self._next_episode = settings

    def _change_settings(self, settings: dict[str, Any], seed: int | None, options: Any) -> None:
        simulator = Simulator(**settings, num_envs=1)
        simulator.continue_episodes_of(self._simulator)
        simulator.reset(seed, options)
        vars(self).update(settings, _simulator=simulator, _next_episode=None)

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        observation, reward, feedback = self._simulator.step_one(action)
        if self.render_mode:
            self._recorder.record(self._simulator)
        return observation, reward, False, False, feedback

    def action_masks(self) -> np.ndarray:
        """For MaskablePPO: a terminal may not transmit in vain, unless one must."""
        return self._simulator.action_masks()[0]

    def render(self) -> Any:
        self._simulator.require_started()
        return self._recorder.render()
