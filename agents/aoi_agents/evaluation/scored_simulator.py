"""``ScoredSimulator``: a simulator that tallies the slots that it plays, whoever steps it."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from aoi_agents.evaluation.model_tally import tallied_model_slot
from aoi_agents.evaluation.tally import new_tally, new_window, tallied_slot
from aoi_gym import Scenario
from aoi_gym.jit.compiler import kernel
from aoi_gym.jit.linking import Call, run
from aoi_gym.simulator import Simulator
from aoi_gym.stages.cost import AOI, COST
from aoi_gym.stages.dynamics import Sight, observe
from aoi_gym.stages.replay import seek
from aoi_gym.stages.slot import OUTCOME, SENDER, WAIT, aligned_zeros
from aoi_gym.support.rng import spread_seed

FOREVER = 2**62


@kernel
def _observed_slot(
    slot: Any, sight: Sight, actions: np.ndarray, given: np.ndarray, observations: np.ndarray
) -> None:
    """Play a slot with the ``given`` actions, and write the observations after it."""
    for row in range(len(actions)):
        for i in range(actions.shape[1]):
            actions[row, i] = given[row, i]
    run(slot)
    observe(sight, observations, 0, len(observations))


@kernel
def _lone_slot(
    slot: Any, sight: Sight, arrays: tuple, given: np.ndarray, plain: int, observation: np.ndarray
) -> tuple[float, int, int, int, float]:
    """Play a slot of a single env. The action is ``plain``, or ``given`` if that is -1."""
    actions, heard, charged = arrays
    for row in range(len(actions)):
        actions[row, 0] = plain if plain >= 0 else given[row, 0]
    run(slot)
    observe(sight, observation[None, :], 0, 1)
    return -charged[COST, 0], heard[OUTCOME, 0], heard[SENDER, 0], heard[WAIT, 0], charged[AOI, 0]


class ScoredSimulator(Simulator):
    """Env i plays the episode of ``env.reset(seed=seed + i)``, without end.

    It can take the place of the simulator inside any of our envs. A ``reset`` by that env then
    changes nothing, so wrappers see episodes begin and end while the network runs on.

    Attributes:
        window: The slots that count. Unless it is replaced before the first slot, all do.
        controls: The control variates to sum over them, if any are set by then.
        actions: ``[row, env]``, which ``slot`` plays.
        after_slot: If it is set, it is called after each slot.
    """

    is_being_scored = True

    def __init__(self, scenario: Scenario, access: str, buffer: bool, num_envs: int) -> None:
        super().__init__(scenario, access, buffer, num_envs)
        self.tally = new_tally(scenario)
        self.window = new_window(
            np.zeros(num_envs), np.full(num_envs, FOREVER), scenario.n_terminals
        )
        self.controls: Any = None
        self.actions = aligned_zeros((*(self.spaces.shape or (1,)), num_envs), np.int64)
        self.after_slot: Callable[[], None] | None = None
        self._beginning: tuple = ()

    def begin(self, seed: int, start: Any = None, places: Any = ()) -> None:
        """Begin from the ages ``start``, and in a log from each env's slot in ``places``."""
        self._beginning = seed, start, places
        super().reset(seed, {"state": start})
        for env_index, place in enumerate(places):
            seek(self.model.replay, env_index, place)  # type: ignore[arg-type]
        self.window.clock[0] = 0

    def rehearse(self) -> None:
        """Let no slot count until ``begin_again``."""
        self.window.clock[0] = -FOREVER

    def rehearse_on_other_traffic(self) -> None:
        super().reset(spread_seed(self._beginning[0], "rehearsal"))
        self.rehearse()

    def begin_again(self) -> None:
        self.begin(*self._beginning)

    def reset(self, *_: Any, **__: Any) -> None:
        """The network runs on."""

    @property
    def slots_left(self) -> int:
        return int(self.window.spans[2, 1] - self.window.clock[0])

    @cached_property
    def slot(self) -> Call:
        """Made at the first slot, after which what it is given must not be replaced."""
        if stack := self.spaces.stack:
            own = (self.tally, self.window, self.controls, stack.is_clipped)
            return Call(tallied_model_slot, self.model, self.actions, *own)
        model = self.model._replace(innovations=self.controls and self.controls.innovations)
        return Call(tallied_slot, model, self.actions, self.tally, self.window, self.controls)

    def step(self, actions: Any) -> np.ndarray:
        return self.play(self.spaces.checked_actions(actions, (self.num_envs,)))

    def play(self, checked_actions: np.ndarray) -> np.ndarray:
        observations = self._blank_observations()
        self._play(self.slot.handle, self.sight, self.actions, checked_actions, observations)
        if self.after_slot:
            self.after_slot()
        return observations

    @cached_property
    def _play(self) -> Callable[..., None]:
        given = (self.sight, self.actions, self.actions, self._blank_observations())
        return self.slot.caller(_observed_slot, self.slot.handle, *given)

    @cached_property
    def _advance_one(self) -> Callable[..., tuple[float, int, int, int, float]]:
        """What ``step_one`` calls."""
        arrays = (self.actions, self.model.slot.feedback[0], self.model.charges.charged)
        handle, example = self.slot.handle, (self.actions, 0, self._blank_observations()[0])
        play = self.slot.caller(_lone_slot, handle, self.sight, arrays, *example)

        def advance(_: Any, sight: Sight, given: Any, plain: int, observation: Any) -> Any:
            result = play(handle, sight, arrays, given, plain, observation)
            if self.after_slot:
                self.after_slot()
            return result

        return advance

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        """A wrapper may copy its env to plan ahead. What such a copy plays does not count."""
        own = ("tally", "window", "controls", "actions", "after_slot", "slot", "_beginning")
        state = {key: value for key, value in self.__getstate__().items() if key not in own}
        return object.__new__, (Simulator,), state
