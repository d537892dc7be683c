import numpy as np
import pytest

import reference
from aoi_agents import AGENT_NAMES, DriftWarning, evaluate, make
from aoi_agents.evaluation.rollout import Rollout
from aoi_agents.loading import BASELINES
from aoi_gym import MultiAccessAoIEnv, Scenario
from marks import slow_unless

pytestmark = pytest.mark.filterwarnings("error::aoi_agents.DriftWarning")
DECENTRALIZED = {
    "rr-one": {},
    "ipra": {"p": 0.06, "threshold": 44},
    "csma": {"p": 0.03},
    "aloha": {"p": 0.1},
    "threshold-aloha": {"p": 0.2, "threshold": 12},
    "index-backoff": {"slope": 40, "target": 2, "step": 0.01},
    "recency-backoff": reference.RECENCY_BACKOFF,
    "age-thinning": {},
    "ppo-backoff": {},
    "ppo-contend": {},
    "ppo-random": {},
    "slot-keeping": {},
    "group-polling": {"size": 2.5, "threshold": 0.3},
}
TUNED = ["ipra", "csma", "aloha", "threshold-aloha", "index-backoff"]


@pytest.mark.parametrize("name", slow_unless(reference.IPRA, "cell-10"))
def test_ipras_reference_values(name):
    p, threshold, expected = reference.IPRA[name]
    score = evaluate(make("ipra", name, p=p, threshold=threshold), slots=500_000)
    allowed = score.ci95 + reference.SIMULATION_ERROR * expected
    assert score.mean_aoi == pytest.approx(expected, abs=allowed)


@pytest.mark.slow
@pytest.mark.parametrize("name", reference.IPRA)
def test_tuned_ipra_is_as_good_as_the_reference_and_ours_are_better(name):
    ipra, *ours = (evaluate(x, name, 400_000) for x in ("ipra", "index-backoff", "ppo-backoff"))
    assert ipra.mean_aoi <= 1.005 * reference.IPRA[name][2]
    assert all(sum(score.minus(ipra)) < 0 for score in ours)
    assert ours[0].mean_aoi <= 1.07 * reference.TABLE[name]["whittle"]
    assert ours[0].collision_rate == ours[1].collision_rate == 0


@pytest.mark.slow
def test_tuning_is_reproducible_and_keeps_what_is_given(tmp_path, monkeypatch):
    first = make("ipra", "trio", p=0.1).parameters
    monkeypatch.setenv("AOI_GYM_CACHE", str(tmp_path))
    monkeypatch.setenv("AOI_GYM_THREADS", "1")
    assert make("ipra", "trio", p=0.1).parameters == first
    assert first["p"] == 0.1


def test_slotted_aloha_matches_its_closed_form():
    score = evaluate(make("aloha", Scenario(5, 1), p=0.3))
    assert score.mean_aoi == pytest.approx(1 / (0.3 * 0.7**4), abs=score.ci95)
    assert score.collision_rate == pytest.approx(1 - 0.7**5 - 5 * 0.3 * 0.7**4, abs=2e-3)
    assert score.waiting_rate == pytest.approx(0.7**5, abs=2e-3)
    assert make("aloha", Scenario(5, 1)).parameters["p"] == pytest.approx(0.2, rel=0.1)


@pytest.mark.slow
def test_threshold_aloha_comes_near_its_published_limit():
    agent = make("threshold-aloha", Scenario(1000, 1), p=4.69 / 1000, threshold=2200)
    staggered = np.stack([np.ones(1000), np.linspace(0, 2700, 1000).round()], axis=1)
    score = evaluate(agent, slots=400_000, warmup=15_000, start=staggered)
    assert score.mean_aoi == pytest.approx(1416.9, rel=0.03)


@pytest.mark.slow
def test_those_parameters_collapse_at_100_terminals_and_tuned_ones_do_not():
    scenario = Scenario(100, 1)
    published = make("threshold-aloha", scenario, p=0.0469, threshold=220)
    assert evaluate(published).mean_aoi > 1.3 * 141.69
    assert evaluate(make("threshold-aloha", scenario)).mean_aoi < 1.15 * 141.69


def test_a_jammed_protocol_is_reported():
    with pytest.warns(DriftWarning):
        assert evaluate(make("ipra", "cell-50", p=0.5, threshold=0), slots=50_000).drifting


def test_every_decentralized_agent_is_listed():
    declared = {name for name, agent in BASELINES.items() if getattr(agent, "decentralized", 0)}
    assert (
        declared | {"ppo-backoff", "ppo-contend", "ppo-random"}
        == set(DECENTRALIZED)
        <= set(AGENT_NAMES)
    )


@pytest.mark.parametrize("name", DECENTRALIZED)
def test_other_terminals_states_never_change_an_action(name):
    agent, rng = make(name, "cell-10", **DECENTRALIZED[name]), np.random.default_rng(0)
    env = MultiAccessAoIEnv("cell-10", agent.access)
    observation, _ = env.reset(seed=0)
    action, state = agent.predict(observation)
    seen = set()
    for _ in range(100):
        observation = env.step(action)[0]
        action, following = agent.predict(observation, state)
        for n in range(10):
            others = rng.integers([1, 0], 40, (10, 2)).astype(np.float32)
            others[n] = observation[2 * n : 2 * n + 2]
            changed = agent.predict(others.ravel(), state)[0]
            assert changed == action if action.ndim == 0 else changed[n] == action[n]
        state = following
        seen.add(action.tobytes())
    assert len(seen) > 5


@pytest.mark.parametrize(("rate", "published"), [(0.1, 1.507), (0.5, 1.460), (1, 1.358)])
def test_age_thinning_gives_the_published_values(rate, published):
    score = evaluate("age-thinning", Scenario(50, rate), control_variates=False)
    assert score.mean_aoi / 50 == pytest.approx(published, rel=0.01)


def test_turns_reach_every_terminal_when_a_slot_is_too_short_to_ask_them_all():
    scenario = Scenario(30, 0.01, minislots=8)
    score = evaluate(make("index-backoff", scenario, slope=10, target=4, step=0.01), slots=100_000)
    assert max(score.terminal_aoi) < 125


@pytest.mark.slow
@pytest.mark.parametrize("name", reference.IPRA)
@pytest.mark.parametrize("protocol", TUNED)
def test_no_tuned_protocol_collapses(protocol, name):
    agent = make(protocol, name)
    usual = evaluate(agent).mean_aoi
    one_run = Rollout(agent, agent.scenario, seed=0, num_envs=1)
    assert max(one_run.run(100_000)[0] / 100_000 for _ in range(100)) < 1.1 * usual
    stale = [[1, 100_000]] * agent.scenario.n_terminals
    assert evaluate(agent, start=stale, warmup=10_000).mean_aoi == pytest.approx(usual, rel=0.02)
