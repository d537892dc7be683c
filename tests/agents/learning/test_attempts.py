"""The learner for random access."""

import copy

import numpy as np
import pytest
import torch

import reference
from aoi_agents import DriftWarning, evaluate, make, train
from aoi_agents.evaluation.rollout import Rollout
from aoi_agents.learning.contention.attempt_network import AttemptActor, AttemptAgent
from aoi_gym import Scenario
from marks import slow_unless


def round_robin(scenario):
    return 1 / scenario.arrival_rate[0] + (scenario.n_terminals - 1) / 2


@pytest.mark.filterwarnings("ignore:Rare events", "ignore::aoi_agents.DriftWarning")
@pytest.mark.parametrize("name", slow_unless(reference.IPRA, "cell-10"))
def test_the_shipped_policy_nears_round_robin_and_an_untrained_one_does_not(name):
    agent = make("ppo-random", name)
    untrained = AttemptAgent(agent.scenario, None, AttemptActor(32, agent.scenario.n_terminals))
    trained, blank = (evaluate(each, slots=400_000) for each in (agent, untrained))
    assert not trained.drifting
    assert trained.mean_aoi < 1.1 * round_robin(agent.scenario) < blank.mean_aoi / 1.5


@pytest.mark.parametrize("name", ["cell-10", "cell-20"])
@pytest.mark.parametrize("failures", [0, 8])
def test_it_recovers_when_all_are_stale_and_in_step(name, failures):
    agent = make("ppo-random", name)
    count = agent.scenario.n_terminals
    rollout = Rollout(agent, agent.scenario, 0, 16, [[1, 10_000]] * count)
    rollout.policy_state.memory[:] = np.tile([0, failures, 0], count)[:, None]
    rollout.run(agent.settling)
    assert rollout.run(2000).mean() / 2000 < 1.1 * round_robin(agent.scenario)


@pytest.mark.filterwarnings("ignore::aoi_agents.DriftWarning")
def test_even_a_network_that_always_sends_gets_something_through():
    actor = AttemptActor(32, 20)
    torch.nn.init.constant_(actor.output.bias, 50)
    score = evaluate(AttemptAgent(Scenario.load("cell-20"), None, actor), slots=100_000)
    assert score.delivery_rate > 0.03


def test_haste_shortens_every_wait_by_a_slot():
    actor = make("ppo-random", "cell-10").actor
    hastier = copy.deepcopy(actor)
    hastier.haste += 1
    before, after = (each().view(36, -1) for each in (actor, hastier))
    torch.testing.assert_close(after[:, :-1], before[:, 1:])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cell-10", "cell-20"])
def test_the_default_training_finds_slot_keeping(name, tmp_path):
    train("ppo", name, tmp_path, 7, access="random", progress=False)
    score = evaluate(tmp_path)
    assert not score.drifting
    assert score.mean_aoi < 1.1 * round_robin(score.scenario)
    assert evaluate(tmp_path / "model.zip", allow_pickle=True).mean_aoi == score.mean_aoi


def test_a_training_whose_policy_drifts_says_so(cli, tmp_path):
    """An MLP that has hardly trained always names the same few terminals."""
    with pytest.warns(DriftWarning, match="is no good"):
        train("ppo", "cell-10", tmp_path / "a", policy="mlp", steps=64, n_envs=2, batch_size=64)
    flags = ["--policy", "mlp", "--steps", 64, "--n-envs", 2, "--batch-size", 64]
    assert "a policy that drifts" in cli("train", *flags, "--out", "b")[1]
