# PPO on cell-10 with rl-zoo3, tried with 2.9. Its own evaluation would use the shaped reward, so:
#   python -m rl_zoo3.train --algo ppo --env AoI-MAC-v0 --gym-packages aoi_gym \
#     --conf-file zoo.yml --eval-freq -1
AoI-MAC-v0:
  policy: aoi_agents.TerminalPPOPolicy
  policy_kwargs: dict(scenario="cell-10")
  vec_env_wrapper: aoi_agents.ShapedReward
  n_envs: 64
  n_timesteps: 500000
  n_steps: 64
  batch_size: 512
  n_epochs: 1
  gamma: 0.94
  gae_lambda: 0.7
  ent_coef: 0.02
  learning_rate: lin_0.005
