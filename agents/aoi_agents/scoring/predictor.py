"""Calling anybody's ``predict`` on a batch, whichever of the usual forms it has."""

import contextlib
import copy
import inspect
import random
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from aoi_gym import InputError
from aoi_gym.simulator import Simulator


@contextlib.contextmanager
def seeded_globals(seed: int) -> Iterator[None]:
    """Seed the generators that an agent may draw from unasked, and then put them back."""
    with contextlib.ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())
        random.seed(seed)
        np.random.seed(seed % 2**32)
        if torch := sys.modules.get("torch"):
            stack.callback(torch.set_rng_state, torch.get_rng_state())
            torch.default_generator.manual_seed(seed)
        yield


class Predictor:
    """Asks an agent for every lane's action. One that takes no batches gets a copy per lane."""

    def __init__(self, agent: Any, simulator: Simulator, seed: int, deterministic: bool) -> None:
        if isinstance(agent, type) or not callable(getattr(agent, "predict", None)):
            raise InputError(
                f"{agent!r} is not an object with predict(observation). Pass one, such as "
                "aoi_agents.make('whittle', scenario)."
            )
        self._simulator, self._seed, self._deterministic = simulator, seed, deterministic
        accepted = inspect.signature(agent.predict).parameters
        self._wanted = set(accepted)
        if any(each.kind is each.VAR_KEYWORD for each in accepted.values()):
            self._wanted |= {"state", "episode_start", "deterministic"}
        self._use([agent])

    def _use(self, agents: list[Any]) -> None:
        self._agents = agents
        self._states: list[Any] = [None] * len(agents)
        self._starting = True
        for offset, agent in enumerate(agents):
            # A Stable-Baselines3 model would reseed its training env too.
            if hasattr(agent, "set_random_seed") and not hasattr(agent, "policy"):
                agent.set_random_seed(self._seed + offset)

    def actions(self) -> np.ndarray:
        """The lanes' actions, checked, as the kernels take them."""
        simulator = self._simulator
        if self._starting and len(self._agents) == 1:
            try:
                actions = self._ask()
                batches = np.shape(actions) == (simulator.lanes, *simulator.spaces.shape)
            except InputError:
                raise
            except Exception:  # A real fault will show again, on a single observation.
                batches = False
            if not batches:
                self._use([copy.deepcopy(self._agents[0]) for _ in range(simulator.lanes)])
                actions = self._ask()
        else:
            actions = self._ask()
        self._starting = False
        try:
            return simulator.spaces.checked_actions(actions, (simulator.lanes,))
        except InputError as error:
            raise InputError(
                f"{type(self._agents[0]).__name__}.predict gave a bad action. {error} If it "
                "plays another mode, set the agent's `access` attribute."
            ) from None

    def _ask(self) -> Any:
        simulator = self._simulator
        observations = simulator.observations()
        masks = simulator.action_masks() if "action_masks" in self._wanted else None
        feedback = simulator.feedback() if "feedback" in self._wanted else {}
        batched = len(self._agents) == 1
        answers = []
        for lane, agent in enumerate(self._agents):
            rows: Any = slice(None) if batched else lane
            offered = {
                "state": self._states[lane],
                "episode_start": np.full(simulator.lanes if batched else 1, self._starting),
                "deterministic": self._deterministic,
                "action_masks": None if masks is None else masks[rows],
                "feedback": {key: values[rows] for key, values in feedback.items()},
            }
            wanted = {key: value for key, value in offered.items() if key in self._wanted}
            answer = agent.predict(observations[rows], **wanted)
            if isinstance(answer, tuple) and len(answer) == 2:
                answer, self._states[lane] = answer
            answers.append(answer)
        return answers[0] if batched else answers
