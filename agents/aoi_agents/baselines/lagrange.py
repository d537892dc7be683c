"""Serve the terminal whose transmission most lowers the relaxed problem's value function."""

import numpy as np

from aoi_agents.baselines.plain_tables import tabulate
from aoi_agents.baselines.tables import TableAgent, are_all_plain, tabulate_states
from aoi_agents.theory.arm import (
    PlainTerminal,
    fill_gains,
    kinds_of,
    largest_threshold,
    new_arm,
    solve_arm,
)
from aoi_agents.theory.bound import relax, saturated_price
from aoi_agents.theory.closed_forms import turns
from aoi_agents.theory.fitted import design_model
from aoi_agents.theory.mdp import TerminalMDP
from aoi_agents.theory.priced import PricedTerminal, reach_for
from aoi_agents.theory.terminal import Terminal, terminals_of
from aoi_agents.tuning.knob import Knob
from aoi_gym import Scenario
from aoi_gym.support.errors import real_number


def _gains(kind: tuple[Terminal, float, float], size: float) -> tuple[TerminalMDP, np.ndarray]:
    terminal, price, turn = kind
    priced = PricedTerminal(
        terminal, reach_for(terminal, max(turn, terminal.threshold(price)), size)
    )
    priced.solve(price, 1e-5)
    return priced.mdp, priced.gains.round(9)  # so that no gain at all is exactly 0


def _plain_gains(
    terminal: tuple[PlainTerminal, float], ages: np.ndarray, gains: np.ndarray
) -> np.ndarray:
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
        prices, model = [price / weight for weight in scenario.weight], design_model(scenario)
        tables: object
        if are_all_plain(model):
            own = list(zip(kinds_of(model), prices, strict=True))
            tables = tabulate(model, own, _plain_gains)
        else:
            terminals, kinds = terminals_of(model)
            each = zip((terminals[kind] for kind in kinds), prices, turns(model), strict=True)
            tables = tabulate_states(model, list(each), _gains)
        super().__init__(scenario, tables)
        self.parameters = {"price": price}

    @staticmethod
    def knobs(scenario: Scenario) -> dict[str, Knob]:
        # At light load the relaxation's price falls to 0, although terminals still queue.
        centre = max(
            relax(scenario, is_rough=len(terminals_of(scenario)[0]) > 8).price,
            saturated_price(scenario) / 8,
        )
        return {"price": Knob(centre * np.geomspace(1 / 4, 64, 13))}
