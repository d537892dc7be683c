"""Policies of the PettingZoo env, against stepping that env by hand."""

import numpy as np
import pytest
from gymnasium import spaces
from pettingzoo.utils import BaseParallelWrapper
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from aoi_agents import TerminalVecEnv, compare, evaluate, make
from aoi_agents.evaluation.plan import make_plan
from aoi_gym import InputError, Outcome, Scenario
from aoi_gym.multi_agent import parallel_env
from playing import BRIEF_PPO

pytestmark = pytest.mark.filterwarnings("ignore::aoi_agents.DriftWarning", "ignore:.*same actions")
LOSSY = Scenario(3, 0.5, 0.8)
RUN = {"slots": 128, "warmup": 0, "stagger": 0, "replications": 2, "control_variates": False}


def polite(view):
    a, d, outcome = view[:3]
    return int(d > 0 and (a + d) % 3 == outcome % 3)


def eager(view):
    return int(view[1] > 2 and view[2] != Outcome.COLLISION)


class Delayed(BaseParallelWrapper):
    """Shows each agent its view of the slot before."""

    def reset(self, seed=None, options=None):
        self.held, infos = self.env.reset(seed, options)
        return self.held, infos

    def step(self, actions):
        shown, (self.held, *rest) = self.held, self.env.step(actions)
        return shown, *rest


def by_hand(env, policies):
    costs, first = [], make_plan(env.unwrapped.scenario, 128, 0, 0, 2, 0).first_seed
    for seed in (first, first + 1):
        views = env.reset(seed=seed)[0]
        for _ in range(64):
            views, rewards, *_ = env.step({x: policies[x](views[x]) for x in env.agents})
            costs.append(-rewards["terminal_0"])
    return np.mean(costs)


@pytest.mark.parametrize("wrap", [lambda env: env, Delayed], ids=["bare", "wrapped"])
@pytest.mark.parametrize("fields", [{}, {"feedback_loss": 0.3}, {"channels": 2}], ids=str)
def test_functions_see_what_they_see_in_the_env(wrap, fields):
    scenario = LOSSY.replace(**fields)
    env = wrap(parallel_env(scenario, access="random"))
    each = dict(zip(env.possible_agents, (polite, eager, polite), strict=True))
    shared = evaluate(polite, scenario, wrappers=env, **RUN).mean_cost
    apart = evaluate(each, scenario, wrappers=env, **RUN).mean_cost
    assert shared == pytest.approx(by_hand(env, dict.fromkeys(each, polite)))
    assert apart == pytest.approx(by_hand(env, each))
    assert shared != apart


def trained(wrap=lambda env: env, access="random", inner=lambda env: env):
    envs = [inner(parallel_env(LOSSY, access=access)) for _ in range(2)]
    model = PPO("MlpPolicy", wrap(TerminalVecEnv(envs)), **BRIEF_PPO).learn(64)
    model.policy.action_net.weight.data *= 300  # so that its actions depend on what it sees
    return model


def stacked_and_normalized(env):
    return VecNormalize(VecFrameStack(env, 3))


@pytest.mark.parametrize("inner", [lambda env: env, Delayed], ids=["bare", "wrapped"])
def test_a_shared_model_plays_behind_its_own_wrappers(inner):
    model = trained(stacked_and_normalized, inner=inner)
    score = evaluate(model, deterministic=True, **RUN)
    env = model.env
    env.training = env.norm_reward = False
    env.seed(make_plan(LOSSY, 128, 0, 0, 2, 0).first_seed)
    views, costs = env.reset(), []
    for _ in range(64):
        views, rewards, *_ = env.step(model.predict(views, deterministic=True)[0])
        costs.append(-rewards.mean())
    assert score.mean_cost == pytest.approx(np.mean(costs), rel=1e-5)
    assert score.delivery_rate + score.collision_rate > 0


@pytest.mark.parametrize("access", ["random", "backoff"])
def test_a_zip_and_a_model_for_each_terminal_need_no_glue(access, tmp_path):
    model, run = trained(access=access), RUN | {"deterministic": True}
    model.save(tmp_path / "mine.zip")
    live = evaluate(model, **run).mean_cost
    assert evaluate(tmp_path / "mine.zip", LOSSY, allow_pickle=True, **run).mean_cost == live
    assert evaluate({f"terminal_{n}": model for n in range(3)}, LOSSY, **run).mean_cost == live
    assert make(tmp_path / "mine.zip", LOSSY, allow_pickle=True).action_space == model.action_space


def test_a_zip_needs_its_statistics(tmp_path):
    model, run = (
        trained(stacked_and_normalized),
        RUN | {"deterministic": True, "allow_pickle": True},
    )
    model.save(tmp_path / "mine.zip")
    model.env.save(tmp_path / "kept.pkl")
    with pytest.raises(InputError, match="3 stacked frames"):
        evaluate(tmp_path / "mine.zip", LOSSY, **run)
    with pytest.raises(InputError, match="had VecNormalize"):
        evaluate(tmp_path / "mine.zip", LOSSY, wrappers="frame-stack:3", **run)
    whole = evaluate(
        tmp_path / "mine.zip", LOSSY, wrappers=["frame-stack:3", tmp_path / "kept.pkl"], **run
    )
    assert whole.mean_cost == evaluate(model, **run).mean_cost


@pytest.mark.usefixtures("brief_bounds")
def test_compare_says_what_each_assumes():
    shared = trained()
    agents = {"shared": shared, "each": {f"terminal_{n}": shared for n in range(3)}}
    agents |= {"timers": trained(access="backoff"), "aloha": "aloha:p=0.3", "csma": "csma:p=0.1"}
    table = compare(agents, LOSSY, 1280).table.set_index("agent")
    assert table.assumes.to_dict() == {
        "shared": "perfect feedback",
        "each": "numbers, perfect feedback",
        "timers": "carrier sensing, perfect feedback",
        "aloha": "nothing",
        "csma": "carrier sensing",
    }


class Unlike(BaseParallelWrapper):
    def observation_space(self, agent):
        return spaces.Box(0, 1, (1 + int(agent[-1]),))


@pytest.mark.parametrize(
    ("policies", "wrappers", "message"),
    [
        ({"terminal_0": polite, "terminal_2": polite}, None, "one for each of"),
        ({"terminal_0": "mine.zip"}, None, "no terminal's policy"),
        ({"terminal_0": polite}, None, "random or backoff"),
        ({"terminal_0": polite}, parallel_env(LOSSY), "1 policies"),
        (polite, parallel_env("pair"), "had 2 terminals"),
        (polite, Unlike(parallel_env(LOSSY)), "differ in their spaces"),
    ],
)
def test_refusals(policies, wrappers, message):
    with pytest.raises(InputError, match=message):
        evaluate(policies, LOSSY, wrappers=wrappers, **RUN)
