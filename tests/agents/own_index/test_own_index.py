import math
import pickle
import sys
from argparse import Namespace
from dataclasses import dataclass
from types import ModuleType

import numba
import numpy as np
import pytest

import aoi_agents
from aoi_agents import compare, evaluate, make, ranking_agent
from aoi_agents.evaluation.rollout import is_compiled
from aoi_gym import InputError, Scenario
from marks import slow_after

pytestmark = pytest.mark.filterwarnings("error")
TRIO = Scenario.load("trio")


@ranking_agent
def papers_index(terminal):
    index = aoi_agents.whittle_index(terminal.a, terminal.d, terminal.arrival_rate)
    return terminal.weight * terminal.success_prob * index


def test_it_is_compiled_and_equals_the_built_in_agent():
    @ranking_agent
    def max_weight(terminal):
        return math.sqrt(terminal.weight * terminal.success_prob) * terminal.d

    for mine, name in ((papers_index, "whittle"), (max_weight, "max-weight")):
        assert is_compiled(make(mine, "lossy-4"))
        assert evaluate(mine, "lossy-4", 12_800) == evaluate(name, "lossy-4", 12_800)
    assert list(compare([papers_index], "pair", 640).table.agent) == ["papers_index"]


def test_an_agent_is_pickled():
    twin = pickle.loads(pickle.dumps(papers_index("pair")))
    assert twin.predict(np.array([1, 1, 1, 4]))[0] == 1


def served(agent_class, state=(1, 1, 2, 2, 3, 3)):
    agent = agent_class(TRIO)
    assert is_compiled(agent)
    return int(agent.predict(np.array(state))[0])


def test_negative_and_infinite_scores_and_ties():
    assert served(ranking_agent(lambda t: -1000 - abs(t.aoi - 4))) == 1
    endless = ranking_agent(lambda t: t.a / t.d)
    assert served(endless, (1, 1, 5, 0, 3, 0)) == served(endless, (1, 1, 3, 2, 3, 0)) == 2


@dataclass
class Settings:
    favourite: int


CELL = """
import aoi_agents
{setup}

@aoi_agents.ranking_agent
def mine(terminal):
    return -abs(terminal.number - {reading})
"""


@pytest.mark.parametrize(
    ("setup", "reading", "edit"),
    slow_after(
        3,
        [
            ("FAVOURITE = 1", "FAVOURITE", "FAVOURITE = 2"),
            ("config.FAVOURITE = 1", "config.FAVOURITE", "config.FAVOURITE = 2"),
            ("table = np.array([1, 0])", "table[0]", "table[0] = 2"),
            ("table = [1, 0]", "table[0]", "table[0] = 2"),
            ("params = {'x': 1, 'y': 0.5, 'z': 'text'}", "params['x']", "params['x'] = 2"),
            ("settings = Settings(1)", "settings.favourite", "settings.favourite = 2"),
            (
                "args = Namespace(inner=Settings(1))",
                "args.inner.favourite",
                "args.inner.favourite = 2",
            ),
            ("X = 1\ndef helper(): return X", "helper()", "X = 2"),
            ("X = 1\nhelper = numba.njit(lambda: X); helper()", "helper()", "X = 2"),
            ("", "1", CELL.format(setup="", reading="2")),
        ],
    ),
)
def test_constants_come_from_anywhere_and_an_edit_never_runs_old_code(setup, reading, edit):
    """As in a notebook, whose cells have no file."""
    cell = {"np": np, "numba": numba, "Settings": Settings, "Namespace": Namespace}
    cell |= {"__name__": "__main__", "config": ModuleType("config")}
    exec(CELL.format(setup=setup, reading=reading), cell)
    assert served(cell["mine"]) == 1
    exec(edit, cell)
    assert served(cell["mine"]) == 2


def test_the_compiled_loop_follows_an_edit(monkeypatch):
    scores = []
    for power in (1.0, 0.0):
        monkeypatch.setattr(sys.modules[__name__], "POWER", power, raising=False)
        scores.append(evaluate(penalized, "cell-10", 12_800))
    assert scores[0] != scores[1] == evaluate("max-weight", "cell-10", 12_800)


POWER = 1.0


@ranking_agent
def penalized(terminal):
    return terminal.d / terminal.a**POWER


def test_what_numba_refuses_runs_in_python_with_a_warning():
    factors = {0: 1.0, 1: 1.0}
    with pytest.warns(UserWarning, match="cannot be compiled"):
        slow = evaluate(
            ranking_agent(lambda t: factors[t.number] * t.d), "pair", 640, replications=4
        )
    assert slow == evaluate("max-weight", "pair", 640, replications=4)


def test_faults_in_an_index_are_errors():
    table = np.arange(3.0)
    with pytest.raises(InputError, match="NaN"):
        evaluate(ranking_agent(lambda t: t.d / t.d), "pair", 640)
    with pytest.raises(IndexError):
        evaluate(ranking_agent(lambda t: table[int(t.d)]), "pair", 640)
    with pytest.raises(AttributeError, match="wieght"):
        make(ranking_agent(lambda t: t.wieght))
