"""``lagrange-estimated``: count each terminal's transitions, and play ``lagrange`` for the counts.

That is *certainty equivalence*: the estimate is solved as if it were the truth.
"""

import functools
from typing import Any

from scipy import sparse

from aoi_agents.agent.base import Agent
from aoi_agents.agent.state_ranking import if_positive
from aoi_agents.baselines.scheduling.lagrange import dual_accounts, usual_price
from aoi_agents.learning.learners.experience import Moves, classes_of, learn_in_rounds
from aoi_agents.learning.learners.seen_states import SeenStateRanking, SeenStates
from aoi_agents.solvers.relaxation.bound import energy_charges, relax
from aoi_agents.solvers.relaxation.model_subproblem import advantage_tables
from aoi_gym import Scenario, TerminalModel
from aoi_gym.stages.spending import energy_terms

_KNOWN_FIELDS = ("weight", "channels", "energy_price", "energy_budget")
# The probability of a jump to the commonest state. Few counts may else leave no way out of a state.
_RESTART = 1e-4


def _model(moves: Moves, energy: Any) -> TerminalModel:
    count = len(moves.states.rows)
    restart = sparse.eye_array(count, format="csr")[[moves.commonest] * count]
    shares = (sparse.diags_array(1 / each.sum(axis=1)) @ each for each in moves.counts)
    transitions = [(1 - _RESTART) * each + _RESTART * restart for each in shares]
    return TerminalModel.from_matrices(
        transitions, list(moves.costs), moves.commonest, energy=energy
    )


def _lagrange(scenario: Scenario, moves: list[Moves]) -> Agent:
    class_of, use = classes_of(scenario), energy_terms(scenario).use
    models = [_model(own, use[class_of == k][0].tolist()) for k, own in enumerate(moves)]
    estimate = Scenario(
        scenario.n_terminals,
        terminal_model=[models[k] for k in class_of],
        **{name: getattr(scenario, name) for name in _KNOWN_FIELDS},
    )
    price = usual_price(estimate, relax(estimate).price)
    tables, table_of = advantage_tables(estimate, price, energy_charges(estimate))
    states = [  # A model keeps only the states that it can reach, in an order of its own.
        SeenStates(own.states.rows[model.table.states[:, 0].astype(int)])
        for own, model in zip(moves, models, strict=True)
    ]
    agent = SeenStateRanking(scenario, states, class_of, list(map(if_positive, tables)), table_of)
    agent.accounts = dual_accounts(estimate)
    return agent


def lagrange_estimated(task: Any) -> Agent:
    return learn_in_rounds(task, functools.partial(_lagrange, task.scenario))
