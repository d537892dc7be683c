"""PPO and DQN. Only this package imports torch."""
