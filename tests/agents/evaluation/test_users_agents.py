"""Whatever a user has is an agent, and gets the score of the policy that it stands for."""

import functools
import itertools
import random
import threading

import gymnasium as gym
import numpy as np
import pytest
import torch

from aoi_agents import evaluate, make
from aoi_gym import InputError, Scenario
from playing import largest_gain

pytestmark = pytest.mark.filterwarnings("error")
SLOTS = 2560


class LargestGain:
    def __init__(self, scenario):
        self.shape = (-1, scenario.n_terminals, 2)

    def predict(self, observation):
        return observation.reshape(self.shape)[..., 1].argmax(axis=1)


class Callable:
    def __call__(self, observation):
        return largest_gain(observation)


def column(observation, number):
    return observation[..., number::2].argmax(-1)


@pytest.mark.parametrize(
    "agent",
    [
        lambda obs: int(np.argmax(obs[1::2])),
        lambda x: max(range(3), key=lambda n: x[2 * n + 1]),
        lambda obs: largest_gain(obs)[..., None],
        lambda obs: torch.as_tensor(obs)[..., 1::2].argmax(-1),
        lambda obs, state=None, **others: (largest_gain(obs), state),
        functools.partial(column, number=1),
        LargestGain,
        LargestGain(Scenario.load("trio")),
        LargestGain(Scenario.load("trio")).predict,
        Callable,
        Callable(),
        lambda scenario: LargestGain(scenario),
        lambda network: LargestGain(network),
        lambda scenario: largest_gain,
        lambda: Callable(),
    ],
)
def test_every_form_of_one_policy_has_one_score(agent):
    assert evaluate(agent, "trio", SLOTS) == evaluate(largest_gain, "trio", SLOTS)


def test_a_name_is_made_for_the_scenario():
    assert evaluate("whittle", "mixed-10", SLOTS) == evaluate(
        make("whittle", "mixed-10"), slots=SLOTS
    )


def test_an_answer_with_the_batchs_length_by_coincidence_is_no_batch():
    def single(observation):
        return np.argmax(observation[1::2], axis=0)

    scenario, run = Scenario(4, 0.5), {"slots": SLOTS, "replications": 8}
    assert evaluate(single, scenario, **run) == evaluate(largest_gain, scenario, **run)


class Dice:
    def __init__(self, generator, draw):
        self.parts = {"generator": [generator]}
        self.draw = draw

    def predict(self, observation):
        return self.draw(self.parts["generator"][0])


@pytest.mark.parametrize(
    "agent",
    [
        Dice(np.random.default_rng(0), lambda rng: rng.integers(10)),
        Dice(np.random.RandomState(0), lambda rng: rng.randint(10)),
        Dice(random.Random(0), lambda rng: rng.randrange(10)),
        Dice(torch.Generator().manual_seed(0), lambda g: int(torch.randint(10, (), generator=g))),
        Dice(gym.spaces.Discrete(10, seed=0), lambda space: space.sample()),
        Dice((np.random.default_rng(0), threading.Lock()), lambda held: held[0].integers(10)),
    ],
)
def test_an_unbatched_agent_with_its_own_generator(agent):
    score = evaluate(agent, "cell-10", 12_800, replications=32)
    assert score.mean_aoi == pytest.approx(1 / 0.3 - 1 + 10, abs=1.5 * score.ci95)
    assert score.ci95 == pytest.approx(evaluate("random", slots=12_800).ci95, rel=0.4)


@pytest.mark.filterwarnings("ignore::aoi_agents.DriftWarning")
def test_replications_that_share_their_draws_are_reported():
    class SeedsItselfLate:
        def predict(self, observation):
            self.rng = getattr(self, "rng", None) or np.random.default_rng(0)
            return self.rng.integers(10)

    def one_draw_for_all(observations):
        return np.full(len(observations), np.random.randint(10))

    for agent in (SeedsItselfLate(), one_draw_for_all):
        with pytest.warns(UserWarning, match="same actions in separate replications"):
            evaluate(agent, "cell-10", 1280, replications=4)


def test_a_function_that_remembers_outside_itself():
    turns = itertools.cycle(range(10))
    score = evaluate(lambda observation: next(turns), "cell-10", 12_800)
    assert score.mean_aoi == pytest.approx(1 / 0.3 + 4.5, abs=1.5 * score.ci95)


def test_a_function_names_its_env_with_attributes():
    def lowest_with_news(observation):
        has_news = observation[..., 1::2] > 0
        return has_news & (np.arange(2) == largest_gain(observation)[..., None])

    lowest_with_news.access = "random"
    assert (
        evaluate(lowest_with_news, "pair", SLOTS).mean_aoi
        == evaluate(largest_gain, "pair", SLOTS).mean_aoi
    )


def test_a_fault_in_an_agent_is_its_own_error():
    with pytest.raises(ZeroDivisionError):
        evaluate(lambda observation: 1 // 0, "pair", SLOTS)


def test_an_agent_made_for_another_scenario_gets_a_warning():
    with pytest.warns(UserWarning, match=r"made for another scenario, cell-10.*arrival_rate"):
        weak = evaluate(make("whittle"), "mixed-10")
    assert weak.percent_above(evaluate("whittle", "mixed-10")).mean == pytest.approx(2.5, abs=0.3)
    evaluate(make("rr-one"), "mixed-10", SLOTS)
    evaluate(make("whittle"), Scenario.load("cell-10", minislots=7), SLOTS)


@pytest.mark.parametrize("other", ["random", "rr-one", "index-backoff:slope=9,target=3,step=0.1"])
def test_another_agents_state_is_refused(other):
    observations = np.ones((50, 20))
    foreign = make(other).predict(observations)[1]
    whittle = make("whittle")
    own = whittle.predict(observations)[1]
    cut_short = own._replace(memory=own.memory[:, :3])
    for state in (foreign, cut_short, 5, (np.zeros(3), np.zeros(3))):
        with pytest.raises(InputError, match=r"not one that Whittle\.predict returned"):
            whittle.predict(observations, state)
