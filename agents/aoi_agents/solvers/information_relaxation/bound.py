"""``tight_bound``: an *information relaxation*.

Let the scheduler see a whole path of random draws in advance, and charge it a penalty whose mean is
0 for every real policy. Then

    optimum >= the mean, over paths, of the least cost plus penalty of any schedule on that path.

``trellis`` draws the paths, ``penalty`` gives the charges, and ``prices`` bounds each path's least
from below. docs/exact.md has the whole argument.

A pilot path sets the step of the prices, two more fit the penalty, and a third checks that the fit
helps. The bound is the mean over further paths, which took no part in any of that.

Under energy budgets B, each unit is charged the relaxation's multiplier m, and the mean of m B
comes off the result. That can only lower the cost of a policy that keeps them.
"""

import contextlib
import math
from functools import partial

import numpy as np

from aoi_agents.mdp.time_scales import timescale
from aoi_agents.solvers.information_relaxation.fitting import FITTING_ROUNDS, fit
from aoi_agents.solvers.information_relaxation.network import network_of
from aoi_agents.solvers.information_relaxation.penalty import Penalty, basic_charge, tables_for
from aoi_agents.solvers.information_relaxation.prices import PricedPath, shrinking
from aoi_agents.solvers.information_relaxation.trellis import Trellis, draw_trellis
from aoi_agents.solvers.relaxation.bound import lower_bound, relax, saturated_price
from aoi_agents.support.estimates import Estimate, estimate
from aoi_agents.support.memo import remembered
from aoi_agents.support.progress import Task, task
from aoi_gym import Scenario
from aoi_gym.scenario import ScenarioLike
from aoi_gym.stages.fields import filled
from aoi_gym.support.errors import UnsupportedError, real_number, whole_number
from aoi_gym.support.rng import spread_seed
from aoi_gym.support.threads import map_threads, thread_count

DEFAULT_SECONDS = 20.0
MAX_SECONDS = 1e6
# What one core was measured to do in a second. Work is counted and not timed, so that a seed gives
# one result on any machine.
_VISITS_A_SECOND, _STATES_A_SECOND = 4e8, 3e4  # to a place in a round, and of the MDPs
_VISITS_A_LAYER = 6  # beside those to its places
_ROUNDS, _PILOT_ROUNDS = 200, 80  # of the prices. More gain less than longer paths would.
_ROUNDS_TO_DRAW = 40  # Drawing a path takes as long as so many rounds.
_FITTING, _REPORTED = 0.4, 0.45  # shares of the work
_FEWEST_PATHS = 8  # With fewer, Student's interval is much wider.
_SHORTEST, _LONGEST = 10, 300  # timescales in a path. Its free ends lower the bound a little.
_MOST_PLACES = 8e6  # in a path: about 300 MB
_ROUNDING = 1e-6  # of the bound, since the charges are float32
_STEP = 0.6  # of the prices' standard deviation, chosen by trial


def tight_bound(
    scenario: ScenarioLike, seed: int = 0, seconds: float = DEFAULT_SECONDS
) -> Estimate:
    """A mean cost that no policy can go below, as a mean over random paths with its interval.

    It takes about ``seconds`` of one core, shared among the threads. Where that does not suffice,
    or the method gains nothing, it is ``lower_bound`` with an interval of 0.
    """
    scenario, seed = Scenario.load(scenario), whole_number("seed", seed, 0)
    seconds = real_number("seconds", seconds, 0, MAX_SECONDS)
    relaxation = Estimate(lower_bound(scenario), 0.0)

    def compute() -> dict[str, Estimate]:
        found = relaxation
        with contextlib.suppress(UnsupportedError), task(f"Bounding {scenario.name}", 1) as shown:
            found = InformationRelaxation(scenario, seed, seconds).bound(shown)
        gain = found.mean - found.ci95 - relaxation.mean
        return {"bound": found if gain > _ROUNDING * abs(relaxation.mean) else relaxation}

    return Estimate(*remembered("bounds", (scenario, seed, seconds), compute)["bound"].tolist())


class InformationRelaxation:
    """Shares ``seconds`` of work among those steps.

    It raises ``UnsupportedError`` where even the shortest paths are too much work.
    """

    def __init__(self, scenario: Scenario, seed: int, seconds: float) -> None:
        self._scenario, self._seed, self._work = scenario, seed, seconds * _VISITS_A_SECOND
        shortest = math.ceil(_SHORTEST * max(timescale(scenario), 10))
        most = min(_REPORTED * self._work / (_ROUNDS * _FEWEST_PATHS), _MOST_PLACES)
        if most < shortest * scenario.n_terminals * _VISITS_A_LAYER:
            raise UnsupportedError("The paths are too long.")
        self._price = relax(scenario).price
        self._network = network_of(scenario, self._price, seconds * _STATES_A_SECOND)
        pilot = draw_trellis(self._network, shortest, spread_seed(seed, "pilot"), int(most))
        self._width = len(pilot.states) / shortest + scenario.n_terminals * _VISITS_A_LAYER
        self._shortest = shortest
        spread, priced = self._spread_of_prices(pilot)
        self._step = _STEP * spread
        self._tables = tables_for(self._network, self._price, spread, priced.routes)

    def _spread_of_prices(self, pilot: Trellis) -> tuple[float, PricedPath]:
        """Return the standard deviation of good prices over the slots, and the path with them.

        The step of the prices should be about that, so each of three tries takes it from the last.
        """
        charge = basic_charge(self._network, self._network.values(self._price))
        usual = spread = 0.2 * max(self._price, saturated_price(self._scenario))
        for _ in range(3):
            priced = PricedPath(pilot, self._scenario.channels, self._price)
            priced.charges[:] = charge[pilot.states]
            for size in shrinking(_PILOT_ROUNDS):
                priced.step(_STEP * spread * size)
            spread = max(float(priced.prices.std()), usual / 100)
        return spread, priced

    def _path(self, slots: int, use: str) -> tuple[PricedPath, Penalty]:
        room = int(3 * self._width * slots) + 10**5  # of which only what is used takes memory
        trellis = draw_trellis(self._network, slots, spread_seed(self._seed, use), room)
        priced = PricedPath(trellis, self._scenario.channels, self._price)
        return priced, Penalty(trellis, self._tables)

    def _bound_on(self, slots: int, coefficients: np.ndarray, use: str) -> float:
        """Return one path's bound. ``use`` names the path, and decides its seed."""
        priced, penalty = self._path(slots, use)
        penalty.fill(priced.charges, coefficients)
        return max(priced.step(self._step * size) for size in shrinking(_ROUNDS))

    def _slots(self, share: float, rounds: int, paths: int) -> int:
        """Return the length of paths that this share of the work pays for."""
        affordable = share * self._work / (rounds + _ROUNDS_TO_DRAW) / paths
        return max(int(min(affordable, _MOST_PLACES) / self._width), self._shortest)

    def coefficients(self, progress: Task) -> np.ndarray:
        """Fit the penalty, and keep the fit only if it raises the bound on paths of its own."""
        slots = self._slots(_FITTING, FITTING_ROUNDS, 2)
        paths = map_threads(partial(self._path, slots), ["fitting 0", "fitting 1"])
        fitted = fit(
            paths, self._network.class_of, self._step, lambda x: progress.advance(_FITTING * x)
        )
        del paths
        # A model's layers are wide and its paths short, so its fit may add mostly noise.
        uses = [f"check {k}" for k in range(4)] if self._scenario.terminal_model else ["check"]
        candidates, slots = [0 * fitted, fitted], self._slots(0.1, _ROUNDS, 2 * len(uses))
        worst = map_threads(lambda x: min(self._bound_on(slots, x, y) for y in uses), candidates)
        progress.update(1 - _REPORTED)
        return candidates[int(np.argmax(worst))]

    def bounds(
        self, coefficients: np.ndarray, slots: int, count: int, progress: Task
    ) -> list[float]:
        """Return the bounds of ``count`` paths. A thread holds one at a time, which limits the
        memory.
        """
        bounds = []
        for first in range(0, count, together := thread_count()):
            uses = [f"path {number}" for number in range(first, min(first + together, count))]
            bounds += map_threads(partial(self._bound_on, slots, coefficients), uses)
            progress.advance(_REPORTED * len(uses) / count)
        return bounds

    def bound(self, progress: Task) -> Estimate:
        longest = self._shortest * _LONGEST // _SHORTEST
        slots = min(self._slots(_REPORTED, _ROUNDS, _FEWEST_PATHS), longest)
        work = slots * self._width * (_ROUNDS + _ROUNDS_TO_DRAW)
        count = max(round(_REPORTED * self._work / work), _FEWEST_PATHS)
        bounds = self.bounds(self.coefficients(progress), slots, count, progress)
        budgets = filled(self._scenario.energy_budget, 0, self._scenario.n_terminals)
        return estimate(np.subtract(bounds, np.mean(relax(self._scenario).multipliers * budgets)))
