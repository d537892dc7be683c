"""The schedulers' networks, and that the compiled loop plays what torch would."""

import itertools

import numpy as np
import pytest
import torch
from stable_baselines3 import DQN, PPO

from aoi_agents import AoIVecEnv, TerminalDQNPolicy, TerminalPPOPolicy, evaluate, make
from aoi_agents.evaluation.rollout import Rollout, is_compiled
from aoi_agents.learning.inference import embedding_cache
from aoi_agents.learning.inference.agents import LearnedAgent
from aoi_agents.learning.inputs.interface import CLASS, SHARE
from aoi_agents.learning.schedulers import batch
from aoi_agents.learning.schedulers.algorithms import TerminalDQN
from aoi_agents.learning.schedulers.choosing import Choice, Options, WithoutReplacement
from aoi_agents.learning.schedulers.control_variate import embedding_innovation
from aoi_agents.learning.schedulers.networks import Actor, AfterstateValues
from aoi_agents.learning.schedulers.reader import Reader
from aoi_gym import Scenario
from aoi_gym.spaces import Spaces
from marks import slow_unless

pytestmark = pytest.mark.filterwarnings("ignore::aoi_agents.DriftWarning")
UNEQUAL = Scenario(None, [0.2, 0.2, 0.5, 0.9], [1, 1, 0.4, 0.8], [1, 1, 2, 1])


def random_network(network, scenario, version=2, buffer=True):
    torch.manual_seed(0)
    read = Reader(Spaces(scenario, buffer=buffer).observation_space(), scenario, version)
    net = network(16, read.inputs.count)
    for parameter in net.parameters():
        torch.nn.init.normal_(parameter, std=0.3)
    return net, read


def scores_of(net, read, rows, traits):
    choice = Choice(
        net, batch.TerminalBatch(read.inputs, rows, traits, net.needs_outcomes), Options()
    )
    return choice.scores(choice.mean, None)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("network", [Actor, AfterstateValues])
def test_networks_ignore_order_padding_and_the_sharing_of_duplicates(network, version, monkeypatch):
    net, read = random_network(network, UNEQUAL, version)
    rows, traits, order = torch.randint(1, 6, (300, 4, 2)).float(), read.traits, [2, 0, 3, 1]
    scores = scores_of(net, read, rows, traits)
    torch.testing.assert_close(
        scores_of(net, read, rows[:, order], traits[order]), scores[:, order]
    )
    padded = traits[[0, 1, 2, 3, 0]]
    padded[4, SHARE], padded[4, CLASS] = 0, -1
    longer = rows[:, [0, 1, 2, 3, 0]], padded.expand(300, -1, -1)
    torch.testing.assert_close(scores_of(net, read, *longer)[:, :4], scores)
    monkeypatch.setattr(batch, "_WORTH_NUMBERING", np.inf)
    each_alone = scores_of(net, read, *longer)[:, :4]
    torch.testing.assert_close(each_alone, scores)
    slopes = (
        torch.autograd.grad(x.square().sum(), list(net.parameters())) for x in (scores, each_alone)
    )
    torch.testing.assert_close(*slopes, rtol=1e-3, atol=1e-3)


def q_network(scenario):
    env = AoIVecEnv(1, scenario)
    network = TerminalDQN(TerminalDQNPolicy, env, policy_kwargs={"scenario": scenario}).q_net
    network.actor = random_network(AfterstateValues, scenario)[0]
    return network


def test_a_q_value_is_the_mean_value_of_the_states_after_the_action():
    """Over both terminals' deliveries and losses. Each uses a unit of its battery."""
    network = q_network(UNEQUAL.replace(channels=2, harvest_rate=0.5, battery=3))
    rows, expected = torch.randint(1, 4, (20, 4, 3)).float(), 0
    for lost in itertools.product([0, 1], repeat=2):
        after = rows.clone()
        after[:, 2:, 1] *= torch.tensor(lost)
        after[:, 2:, 2] -= 1
        probability = np.prod(np.abs(np.subtract(lost, [0.4, 0.8])))
        expected += probability * network.of_actions(after.flatten(1), torch.full((20, 2), 4))[0]

    def value(*terminals):
        return network.of_actions(rows.flatten(1), torch.tensor(terminals).expand(20, 2))[0]

    torch.testing.assert_close(value(2, 3), expected)
    torch.testing.assert_close(value(3, 2), expected)
    torch.testing.assert_close(value(3, 3), value(4, 3))


def test_ppo_picks_without_replacement_with_the_probabilities_that_it_states():
    net, read = random_network(Actor, UNEQUAL.replace(channels=2, harvest_rate=0.5, battery=3))
    state = torch.tensor([[1, 2, 1, 2, 1, 3, 1, 5, 0, 1, 3, 2.0]])  # the third's battery is empty
    pairs = torch.tensor(list(itertools.product(range(5), repeat=2)))
    with torch.no_grad():
        probabilities = (
            WithoutReplacement(read.choice(net, state.expand(25, -1))).log_prob(pairs).exp()
        )
        drawn = WithoutReplacement(read.choice(net, state.expand(40_000, -1))).get_actions()
    is_wasted = (pairs == 2).any(dim=1) | (pairs[:, 0] == pairs[:, 1]) & (pairs[:, 0] < 4)
    assert abs(probabilities.sum() - 1) < 1e-5
    assert torch.equal(probabilities == 0, is_wasted)
    shares = torch.bincount(drawn[:, 0] * 5 + drawn[:, 1], minlength=25) / len(drawn)
    torch.testing.assert_close(shares, probabilities, atol=0.01, rtol=0)


def test_the_control_variate_is_most_of_the_noise_and_none_of_the_signal():
    """The next code of a terminal is its state, plus 5 if it sent, plus noise."""
    rng = np.random.default_rng(0)
    places, actions = rng.integers(6, size=(4000, 3), dtype=np.uint32), rng.integers(4, size=4000)
    signal, noise = places + 5 * (actions[:, None] == range(3)), rng.normal(size=places.shape)
    embeddings = torch.from_numpy(signal + noise).float().reshape(-1, 1).repeat(1, 8)
    later, share = np.arange(12_000, dtype=np.uint32).reshape(-1, 3), torch.full((4000, 3), 1 / 3)
    innovations = embedding_innovation(places, actions, later, embeddings, share)[:, 0].numpy()
    assert np.abs(innovations - noise.mean(axis=1)).max() < 0.1 < noise.mean(axis=1).std() / 5


def agreement(agent, slots=100, num_envs=32):
    """The share of the states that the compiled loop visits in which torch acts alike."""
    assert is_compiled(agent)
    rollout, same = Rollout(agent, agent.scenario, 0, num_envs), []
    rollout.run(200)
    for _ in range(slots):
        wanted = agent.predict(rollout.simulator.observations())[0].reshape(num_envs, -1)
        rollout.run(1)
        same.append((wanted == rollout.simulator.actions.T).all(axis=1))
    return np.mean(same)


@pytest.mark.parametrize("algo", ["ppo", "dqn"])
@pytest.mark.parametrize(
    "name", ["cell-10", "cell-50", "factory-24", *slow_unless(["polled-10", "fading-seen-10"])]
)
def test_the_compiled_loop_acts_as_torch_does(name, algo):
    assert agreement(make(algo, name)) >= 0.999


@pytest.mark.parametrize("network", [Actor, AfterstateValues])
def test_also_where_its_memory_keeps_filling_up(network, monkeypatch):
    monkeypatch.setattr(embedding_cache, "_FIRST_ROOM", 16)
    monkeypatch.setattr(embedding_cache, "_MOST_ROOM", 64)
    scenario = Scenario(None, np.linspace(0.1, 0.9, 40))
    assert agreement(LearnedAgent(None, *random_network(network, scenario), True), 60, 8) >= 0.998


@pytest.mark.parametrize("algo", ["ppo", "dqn"])
def test_their_scores_agree(algo):
    agent = make(algo, "cell-10")
    through_torch = evaluate(lambda observation: agent.predict(observation)[0], "cell-10", 12_800)
    assert evaluate(agent, slots=12_800).mean_aoi == pytest.approx(through_torch.mean_aoi, rel=2e-4)


@pytest.mark.parametrize(
    ("algorithm", "policy"), [(PPO, TerminalPPOPolicy), (DQN, TerminalDQNPolicy)]
)
def test_a_users_own_model_is_compiled_unless_it_is_to_draw(algorithm, policy, monkeypatch):
    model = algorithm(policy, AoIVecEnv(2, "harvest-10"), policy_kwargs={"scenario": "harvest-10"})
    model.policy.actor.load_state_dict(
        make(algorithm.__name__.lower(), "harvest-10").actor.state_dict()
    )
    asked, predict = [], type(model.policy).predict
    monkeypatch.setattr(policy, "predict", lambda *a, **k: asked.append(1) or predict(*a, **k))
    assert evaluate(model, slots=1280) == evaluate(algorithm.__name__.lower(), "harvest-10", 1280)
    assert not asked
    evaluate(model, slots=128, warmup=0, deterministic=False)
    assert asked
