"""Train with your own Stable-Baselines3 code, and see how far the result is from whittle."""

import sys

from stable_baselines3 import PPO

import aoi_agents


def main(steps: int = 400_000) -> float:
    env = aoi_agents.ShapedReward(aoi_agents.AoIVecEnv(128, "cell-10"))
    model = PPO(
        aoi_agents.TerminalPPOPolicy,
        env,
        policy_kwargs={"scenario": "cell-10"},
        learning_rate=lambda remaining: 5e-3 * remaining,
        n_steps=32,
        batch_size=512,
        n_epochs=1,
        gamma=0.94,
        gae_lambda=0.7,
        seed=0,
        device="cpu",
    ).learn(steps)

    learned = aoi_agents.evaluate(model, "cell-10", slots=100_000)
    whittle = aoi_agents.evaluate(aoi_agents.make("whittle"), "cell-10", slots=100_000)
    above = learned.percent_above(whittle)
    print(f"Mean AoI {learned.mean_aoi:.3f}: {above.mean:+.2f}% ± {above.ci95:.2f}% on whittle")
    return above.mean


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
