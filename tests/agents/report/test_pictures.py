"""Figures, and how objects show themselves."""

import json
import shutil

import gymnasium as gym
import numpy as np
import pytest

from aoi_agents import (
    compare,
    evaluate,
    make,
    plot_policy_map,
    plot_sample_path,
    solve,
    whittle_index,
)
from aoi_agents.loading import SHIPPED
from aoi_agents.support.drawing import _LOOKS, look
from aoi_gym import InputError, Outcome, Scenario
from playing import largest_gain

pytestmark = pytest.mark.usefixtures("brief_bounds")


def test_a_sample_path_is_the_envs_episode():
    env, agent = gym.make("AoI-MAC-v0", scenario="lossy-4"), make("whittle", "lossy-4")
    observation, ages, losses = env.reset(seed=3)[0], [], 0
    for _ in range(40):
        observation, _, _, _, info = env.step(agent.predict(observation)[0])
        ages.append(observation.reshape(4, 2).sum(axis=1) - 1)
        losses += info["outcome"] == Outcome.LOSS
    panels = plot_sample_path(agent, slots=40, seed=3).axes
    np.testing.assert_array_equal(
        [each.lines[0].get_ydata() for each in panels], np.transpose(ages)
    )
    marks = [line for each in panels for line in each.lines if line.get_marker() == "v"]
    assert sum(len(line.get_xdata()) for line in marks) == losses > 0


def senders(figure):
    return figure.axes[0].collections[0].get_array().T


def test_a_policy_map_is_the_closed_forms():
    d = np.arange(7)
    first, second = whittle_index(2, d, 0.2)[:, None], whittle_index(1, d, 0.5)
    drawn = senders(plot_policy_map("whittle", a=(2, 1), largest_d=6))
    np.testing.assert_array_equal(drawn, second >= first)  # a tie goes to the fresher


def test_a_policy_map_of_a_protocol_has_silence_and_collisions():
    def both_if_stale(observation):
        return 1 * (observation[1::2] > 1)

    both_if_stale.access = "random"
    drawn = senders(plot_policy_map(both_if_stale, "pair", largest_d=2))
    assert drawn.tolist() == [[-1, -1, 1], [-1, -1, 1], [0, 0, 2]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenario": "trio"}, "has 3 terminals"),
        ({"a": 2}, "a is 2"),
        ({"a": (0, 1)}, "a >= 1"),
        ({"largest_d": 1000}, "largest_d"),
    ],
)
def test_a_policy_map_refuses(options, message):
    with pytest.raises(InputError, match=message):
        plot_policy_map("whittle", **options)


def test_a_users_agent_stands_out_and_the_leaders_have_a_linear_axis_of_their_own():
    board = compare(["whittle", "rr-one", "max-weight", largest_gain], "cell-10", 6400)
    whole, close = board.plot().axes
    weights = {text.get_text(): text.get_fontweight() for text in whole.get_yticklabels()}
    assert (weights["largest_gain"], weights["whittle"]) == ("bold", "normal")
    leaders = {text.get_text() for text in close.get_yticklabels()}
    assert leaders == {"whittle", "max-weight", "largest_gain"}
    assert (close.get_xscale(), np.ptp(close.get_xlim()) < 7) == ("linear", True)
    assert look("ipra:p=0.1") == look("ipra")
    assert not {look(f"mine {n}")["color"] for n in range(50)} & {x[0] for x in _LOOKS.values()}


def test_an_unfinished_run_is_marked(tmp_path):
    record = shutil.copytree(SHIPPED / "pair/dqn", tmp_path / "run") / "run.json"
    record.write_text(json.dumps(json.loads(record.read_text()) | {"finished": False}))
    with pytest.warns(UserWarning, match="is unfinished"):
        board = compare({"cut": record.parent, "dqn": "dqn"}, "pair", 6400)
    assert str(board).count("(unfinished)") == 1
    assert "cut (unfinished)" in [
        text.get_text() for text in board.plot().axes[0].get_yticklabels()
    ]
    assert "unfinished" in repr(make(record.parent, "pair"))


def test_cards_keep_users_text_as_text():
    scenario = Scenario(2, 0.8, name="<b>mine</b>")
    agent = make("ipra", scenario, p=0.2, threshold=3)
    things = [scenario, agent, evaluate("rr-one", scenario, 6400), solve(scenario)]
    facts = ["2 terminals, rate 0.8", "p=0.2, threshold=3", "6,400 slots", "1.6457"]
    for thing, fact in zip(things, facts, strict=True):
        assert ("&lt;b&gt;mine" in thing._repr_html_(), fact in thing._repr_html_()) == (True, True)
