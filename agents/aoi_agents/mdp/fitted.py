"""The models that stand for a log: the fitted one, and a bounded one to design policies on."""

import functools

from aoi_agents.mdp.time_scales import longest_inter_delivery_times
from aoi_gym import InputError, Scenario
from aoi_gym.scenario import ScenarioLike

_SHORTEST_LIMIT, _LONGEST_LIMIT = 200, 400  # slots


def without_trace(scenario: ScenarioLike) -> Scenario:
    """The model fitted to the scenario's trace, if it has one."""
    scenario = Scenario.load(scenario)
    if scenario.trace is None:
        return scenario
    absent = [None] * scenario.n_terminals
    tables = scenario.arrival_table or absent
    rates, lengths = (
        [None if table else value for value, table in zip(values or absent, tables, strict=True)]
        for values in (scenario.arrival_rate, scenario.burst_length)
    )
    return scenario.replace(
        trace=None, arrival_rate=rates, burst_length=lengths, arrival_table=tables
    )


@functools.lru_cache(maxsize=8)
def design_model(scenario: Scenario) -> Scenario:
    """The fitted model, with waits for a packet cut to a few rounds, which bounds all work on it.

    A packet after so long a silence is the most urgent one anyway, however much longer that was.
    """
    model = without_trace(scenario)
    if scenario.trace is None:
        return model
    limit = min(max(4 * longest_inter_delivery_times(model).max(), _SHORTEST_LIMIT), _LONGEST_LIMIT)
    tables, bounded = model.arrival_tables(), []
    for table, rate in zip(tables, model.arrival_rate, strict=True):
        if rate < 1 / limit:
            table = (1 / limit,)
        elif len(table) > 3 * limit:
            table = table[: round(3 * limit)]
        bounded.append((*table[:-1], max(table[-1], 1 / limit)))
    if bounded == tables:
        return model
    return model.replace(arrival_rate=None, burst_length=None, arrival_table=bounded)


def require_model(scenario: Scenario, what: str) -> None:
    if scenario.trace is not None:
        raise InputError(
            f"The scenario replays {scenario.trace.path}, and {what} of the model fitted to it "
            "does not hold for the log itself. For that model, pass "
            "aoi_agents.without_trace(scenario)."
        )
