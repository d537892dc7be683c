"""ppo-contend's timers: training's distribution, and the kernel that plays it."""

import numpy as np
import torch
from scipy import stats

from aoi_agents import AoIVecEnv, make
from aoi_agents.learning.contention import timer_training
from aoi_agents.learning.contention.timer_inputs import TIMER_INPUTS
from aoi_agents.learning.contention.timer_training import WithHistory, _LogisticTimers
from aoi_agents.learning.schedulers.networks import through
from aoi_gym import Scenario


def test_the_likelihood_is_that_of_the_winning_timers():
    torch.manual_seed(0)
    silence, count = 6, 200_000
    rows = torch.zeros(count, 3, timer_training._COLUMNS)
    rows[..., timer_training._LEAST] = torch.tensor([0.0, 2, silence])
    rows[:, :2, timer_training._CHOOSES] = 1
    answers = torch.tensor([[4.0, 0.7], [1.5, 0.3], [0, 0]]).expand(count, -1, -1)
    timers = _LogisticTimers(answers, rows, silence)
    drawn = timers.get_actions()
    seen = torch.where(drawn == drawn.amin(dim=1, keepdim=True), drawn, silence)
    _, first, counts = np.unique(seen, axis=0, return_index=True, return_counts=True)
    probabilities = timers.log_prob(drawn)[first].exp().numpy()
    assert len(counts) == 2 + 4 * 3 + 1
    np.testing.assert_allclose(probabilities, counts / count, atol=0.003)


def test_the_kernel_draws_the_timers_that_training_does():
    """Both follow one run. Under torch's distribution, the kernel's timers must be uniform."""
    agent = make("ppo-contend", Scenario.load("cell-10", feedback_loss=0.05))
    env = WithHistory(AoIVecEnv(64, agent.scenario, access="backoff"))
    env.seed(0)
    rows, rng, quantiles = env.reset(), np.random.default_rng(0), []
    for _ in range(60):
        timers = agent.predict(env.venv.env._simulator.observations())[0]
        with torch.no_grad():
            inputs = torch.from_numpy(rows[..., :TIMER_INPUTS])
            centre, log_spread = through(agent.actor.layers(10, 100), inputs).numpy().T
        below, up_to = (
            stats.logistic.cdf(timers + k, centre.T, np.exp(log_spread.T.clip(-3))) for k in (0, 1)
        )
        below, up_to = below * (timers > 0), np.where(timers == 100, 1, up_to)
        is_base = (rows[..., timer_training._CHOOSES] == 1) & (rows[..., 5] <= 1)  # no delay
        quantiles.append(rng.uniform(below, up_to)[is_base])
        rows = env.step(timers)[0]
    assert stats.kstest(np.concatenate(quantiles), "uniform").pvalue > 1e-3
