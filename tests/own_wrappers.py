"""Wrappers as users write them, most of them with state."""

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecEnvWrapper


def unbounded(shape):
    return gym.spaces.Box(-np.inf, np.inf, shape, np.float64)


class KthLargest(gym.ActionWrapper):
    """Action k serves the terminal with the k-th largest d, in the observation that it kept."""

    def reset(self, **arguments):
        self.last, info = self.env.reset(**arguments)
        return self.last, info

    def step(self, action):
        self.last, *rest = super().step(action)
        return self.last, *rest

    def action(self, action):
        gains = np.ravel(self.last)[1::2][: self.action_space.n]
        return int(np.argsort(-gains, kind="stable")[action])


class AoIAndAge(gym.Wrapper):
    """Shows (AoI, a) in place of (a, d)."""

    def _shown(self, observation):
        a, d = observation[0::2], observation[1::2]
        return np.stack([a + d, a], axis=1).ravel()

    def reset(self, **arguments):
        observation, info = self.env.reset(**arguments)
        return self._shown(observation), info

    def step(self, action):
        observation, *rest = self.env.step(action)
        return self._shown(observation), *rest


class Smoothed(gym.ObservationWrapper):
    """Its average outlasts a reset."""

    def __init__(self, env):
        super().__init__(env)
        self.observation_space = unbounded(env.observation_space.shape)
        self.average = np.zeros(env.observation_space.shape)

    def observation(self, observation):
        self.average += (observation - self.average) / 2
        return self.average.copy()


class WithLastSlot(gym.Wrapper):
    """Shows the action that it was given, the reward and the outcome."""

    def __init__(self, env):
        super().__init__(env)
        self.observation_space = unbounded((int(np.prod(env.observation_space.shape)) + 3,))

    def reset(self, **arguments):
        observation, info = self.env.reset(**arguments)
        return np.append(observation, [0, 0, 0]), info

    def step(self, action):
        observation, reward, *flags, info = self.env.step(action)
        shown = np.append(observation, [action, round(reward), info["outcome"]])
        return shown, reward, *flags, info


class Rotating(gym.Wrapper):
    """Shifts each action by the episode's time."""

    def reset(self, **arguments):
        self.time = 0
        return self.env.reset(**arguments)

    def step(self, action):
        self.time += 1
        return self.env.step((action + self.time) % self.action_space.n)


class Noisy(gym.ObservationWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.observation_space = unbounded(env.observation_space.shape)

    def observation(self, observation):
        return observation + self.np_random.integers(2, size=observation.shape)


class Repeated(gym.Wrapper):
    """Plays each action twice."""

    def step(self, action):
        first = self.env.step(action)
        return first if first[2] or first[3] else self.env.step(action)


class Mirrored(VecEnvWrapper):
    def reset(self):
        return self.venv.reset()

    def step_async(self, actions):
        self.venv.step_async(self.action_space.n - 1 - actions)

    def step_wait(self):
        return self.venv.step_wait()


class OneStepLate(VecEnvWrapper):
    def reset(self):
        self.waiting = np.zeros(self.num_envs, int)
        return self.venv.reset()

    def step_async(self, actions):
        self.waiting, due = np.array(actions), self.waiting
        self.venv.step_async(due)

    def step_wait(self):
        return self.venv.step_wait()
