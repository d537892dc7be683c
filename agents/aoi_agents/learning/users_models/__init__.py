"""Users' own Stable-Baselines3 models, zips and vector wrappers, as agents."""
