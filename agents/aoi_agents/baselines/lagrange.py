"""Serve the terminal whose transmission most lowers the relaxed problem's value function."""

import numpy as np

from aoi_agents.baselines.tables import TableAgent, tabulate
from aoi_agents.theory.arm import Kind, fill_gains, kinds_of, largest_threshold, new_arm, solve_arm
from aoi_agents.theory.bound import relax, saturated_price
from aoi_agents.tuning.knob import Knob
from aoi_gym import Scenario
from aoi_gym.support.errors import real_number


def _gains(terminal: tuple[Kind, float], ages: np.ndarray, gains: np.ndarray) -> np.ndarray:
    kind, price = terminal
    arm = new_arm(kind, ages[-1] + gains[-1] + largest_threshold(kind, price))
    solve_arm(arm, price)
    table = np.empty((len(ages), len(gains)))
    fill_gains(arm, price, ages, gains, table)
    return table


class Lagrange(TableAgent):
    """``price`` is the charge for a transmission."""

    def __init__(self, scenario: Scenario, price: float) -> None:
        price = real_number("price", price, 0)
        own_prices = (price / weight for weight in scenario.weight)
        terminals = list(zip(kinds_of(scenario), own_prices, strict=True))
        super().__init__(scenario, tabulate(scenario, terminals, _gains))
        self.parameters = {"price": price}

    @staticmethod
    def knobs(scenario: Scenario) -> dict[str, Knob]:
        # At light load the relaxation's price falls to 0, although terminals still queue.
        centre = max(relax(scenario).price, saturated_price(scenario) / 8)
        return {"price": Knob(centre * np.geomspace(1 / 4, 64, 13))}
