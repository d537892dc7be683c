import dataclasses
import pickle

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings

import extended_reference
import reference
from aoi_gym import SCENARIO_NAMES, InputError, Scenario

TOML = "# Réseau d'essai\narrival_rate = [0.2, 0.5]\nweight = 2\n"


def test_a_list_gives_the_number_of_terminals():
    scenario = Scenario(arrival_rate=np.array([0.2, 0.5]))
    assert scenario == Scenario.load("pair-mixed")
    assert (scenario.n_terminals, scenario.weight) == (2, (1.0, 1.0))


def test_the_default_is_cell_10_and_is_frozen():
    assert Scenario() == Scenario.load("cell-10") == Scenario(10, 0.3)
    assert len(SCENARIO_NAMES) == 31
    with pytest.raises(dataclasses.FrozenInstanceError):
        Scenario().minislots = 3


def test_a_shared_value_fits_any_number_of_terminals():
    changed = Scenario.load("bursty-10", n_terminals=3)
    assert changed == Scenario(3, 0.3, burst_length=5)
    assert changed.name != "bursty-10"


@settings(max_examples=50)
@given(reference.scenarios() | extended_reference.scenarios(3))
def test_copies_are_equal(scenario):
    assert Scenario.from_dict(scenario.to_dict()) == scenario
    assert pickle.loads(pickle.dumps(scenario)) == scenario
    assert dataclasses.replace(scenario) == eval(repr(scenario)) == scenario
    assert hash(dataclasses.replace(scenario)) == hash(scenario)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"arrival_rate": 0}, "arrival_rate is 0.*above 0"),
        ({"arrival_rate": 1.5}, "1.5.*at most 1"),
        ({"arrival_rate": [0.5, float("nan")]}, r"arrival_rate\[1\] is nan"),
        ({"arrival_rate": "0.5"}, "'0.5'"),
        ({"arrival_rate": True}, "True"),
        ({"arrival_rate": []}, "0 values"),
        ({"arrival_rate": [[0.5, 0.5]]}, r"arrival_rate\[0\]"),
        ({"arrival_rate": [0.5] * 2, "weight": [1] * 3}, "2 values, weight has 3"),
        ({"n_terminals": 3, "arrival_rate": [0.5] * 2}, "n_terminals is 3"),
        ({"n_terminals": 2.5}, "whole number"),
        ({"n_terminals": 10**12}, "100,000"),
        ({"weight": float("inf")}, "weight is inf"),
        ({"success_prob": 0}, "success_prob is 0"),
        ({"minislots": 0}, "minislots is 0"),
        ({"arrival_rate": 0.8, "burst_length": 2}, "impossible.*at least 4"),
        ({"arrival_rate": 1, "burst_length": 2}, "never ends"),
        ({"arival_rate": 0.5}, "Did you mean 'arrival_rate'"),
    ],
)
def test_bad_fields(fields, message):
    with pytest.raises(InputError, match=message):
        Scenario(**fields)


def test_a_misspelt_name_gets_the_nearest():
    with pytest.raises(InputError, match="Did you mean 'sparse-50'"):
        Scenario.load("sprase-50")


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_a_file_as_windows_saves_it(tmp_path, encoding):
    path = tmp_path / "mine.toml"
    text = TOML.replace("arrival_rate", "Arrival-Rate").replace("\n", "\r\n\r\n")
    path.write_bytes(text.encode(encoding))
    assert Scenario.load(path) == Scenario(arrival_rate=[0.2, 0.5], weight=2)
    assert Scenario.load(str(path)).name == "mine"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("n_terminals = 2\narrival_rate = 0,5", "line 2.*decimal points"),
        ("wieght = 2", "mine.toml.*Did you mean 'weight'"),
        ("", "No field"),
        ("weight = 1\nWeight = 2", "twice"),
        ("format = 2\nweight = 1", "Upgrade"),
    ],
)
def test_bad_files(tmp_path, text, message):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        Scenario.load(tmp_path / "mine.toml")


def test_a_file_marks_a_lacking_feature_with_0(tmp_path):
    text = "period = [4, 0]\njitter = [1, 0]\narrival_rate = [0, 0.5]\n"
    text += "battery = [0, 2]\nharvest_rate = 0.3\nsees_packets = false"
    (tmp_path / "mine.toml").write_text(text)
    expected = Scenario(
        2, 0.5, period=[4, None], jitter=1, battery=2, harvest_rate=[None, 0.3], sees_packets=False
    )
    assert Scenario.load(tmp_path / "mine.toml") == expected
    assert expected.arrival_rate == (0.25, 0.5)


def test_a_new_period_replaces_the_traffic():
    assert Scenario.load("bursty-10", period=4) == Scenario(10, period=4)
    assert Scenario.load("periodic-10", period=None).arrival_rate[-1] == 1 / 12
    assert Scenario.load("pair-mixed", period=[None, 3]).arrival_rate == (0.2, 1 / 3)
    assert Scenario(age_power=1, jitter=0).features == ()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"channels": 11}, "only 10 terminals"),
        ({"channels": 2, "access": "backoff"}, "contend for one"),
        ({"sees_packets": False, "access": "backoff"}, "sees its own packet"),
        ({"sees_packets": False, "period": 3, "buffer": False}, "Use a buffer"),
        ({"sees_channel": "yes"}, "true or false"),
        ({"period": 4, "arrival_rate": 0.3}, "period 4 means 0.25"),
        ({"period": 4, "burst_length": 3}, "packets are periodic"),
        ({"period": 4, "jitter": 4}, "at most 3"),
        ({"period": 2.5}, "whole number"),
        ({"period": 10**7}, "1,000,000"),
        ({"jitter": 1}, "has no period"),
        ({"period": [3, None], "arrival_rate": [None, None]}, "no arrival_rate and no period"),
        ({"outage_length": 3}, "success_prob is 1"),
        ({"outage_length": 2, "success_prob": 0.2}, "at least 4"),
        ({"battery": 3}, "no harvest_rate"),
        ({"harvest_rate": 0.5}, "no battery"),
        (
            {"harvest_rate": [0.5, None], "battery": [2, 2]},
            "terminal 1, but it has no harvest_rate",
        ),
        ({"harvest_rate": 0.5, "battery": 0}, "battery is 0"),
        ({"age_power": 2, "deadline": 5}, "both age_power 2 and deadline 5"),
        ({"age_power": 0}, "age_power is 0"),
    ],
)
def test_what_means_nothing_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        gym.make("AoI-MAC-v0", **arguments)
