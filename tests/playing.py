"""Ways to play an env that several tests share."""

from aoi_gym import MultiAccessAoIVectorEnv

MODES = ["scheduled", "random", "backoff"]
BRIEF_PPO = {"n_steps": 32, "batch_size": 32, "n_epochs": 1, "seed": 0, "device": "cpu"}


def largest_gain(observation):
    """The simplest agent that a user could bring."""
    return observation[..., 1::2].argmax(-1)


def play(env, slots, seed=0):
    """What ``step`` returns for random actions."""
    env.action_space.seed(seed)
    return [env.step(env.action_space.sample()) for _ in range(slots)]


def stepped(agent, seed, num_envs, slots):
    """The observations before and after each slot, its rewards and its info, by ``predict``."""
    env = MultiAccessAoIVectorEnv(num_envs, agent.scenario, agent.access, agent.buffer)
    before = env.reset(seed=seed)[0]
    agent.set_random_seed(seed)
    for _ in range(slots):
        after, rewards, _, _, info = env.step(agent.predict(before)[0])
        yield before, after, rewards, info
        before = after
