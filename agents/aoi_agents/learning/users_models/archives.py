"""Stable-Baselines3 zips and statistics. They hold pickles, so only ``allow_pickle`` leads here."""

import importlib
import importlib.util
import json
import pickle
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.vec_env import VecNormalize

from aoi_agents.learning.schedulers.reader import Reader
from aoi_gym import InputError, Scenario
from aoi_gym.support.files import require_file

# By a base class of the policy. Where algorithms share a policy, any of them loads it.
_ALGORITHMS = {
    "MaskableActorCriticPolicy": ("sb3_contrib", "MaskablePPO"),
    "RecurrentActorCriticPolicy": ("sb3_contrib", "RecurrentPPO"),
    "QRDQNPolicy": ("sb3_contrib", "QRDQN"),
    "ARSPolicy": ("sb3_contrib", "ARS"),
    "TQCPolicy": ("sb3_contrib", "TQC"),
    "DQNPolicy": ("stable_baselines3", "DQN"),
    "SACPolicy": ("stable_baselines3", "SAC"),
    "TD3Policy": ("stable_baselines3", "TD3"),
    "ActorCriticPolicy": ("stable_baselines3", "PPO"),
}
_EVIDENT = 50  # old packets, of which none is waiting


def load_archive(path: Path, scenario: Scenario) -> Any:
    """Load a zip with the algorithm that its policy belongs to."""
    try:
        with zipfile.ZipFile(path) as archive:
            module = json.loads(archive.read("data"))["policy_class"].get("__module__", "")
        if module.startswith("sb3_contrib") and not importlib.util.find_spec("sb3_contrib"):
            raise InputError(f"{path} is a model of sb3-contrib. Install sb3-contrib to score it.")
        data = load_from_zip_file(path, device="cpu")[0] or {}
        bases = [base.__name__ for base in data["policy_class"].__mro__]
        package, name = next(_ALGORITHMS[base] for base in bases if base in _ALGORITHMS)
        algorithm = getattr(importlib.import_module(package), name)
        unused = {"replay_buffer_class": None, "buffer_size": 1}
        model = algorithm.load(path, device="cpu", custom_objects=unused)
    except InputError:
        raise
    except Exception as error:  # Unpickling can fail in any way.
        raise InputError(
            f"{path} is not a zip of Stable-Baselines3 or sb3-contrib that loads here: {error!r}. "
            "Load it yourself, and pass the model to aoi_agents.compare."
        ) from None
    for part in model.policy.modules():
        if isinstance(part, Reader) and part.can_serve(scenario):
            part.serve(scenario)
    return model


def load_statistics(path: Path) -> VecNormalize:
    require_file(path, "file of statistics")
    try:
        saved = pickle.loads(path.read_bytes())
    except Exception as error:  # Unpickling can fail in any way.
        saved = error
    if not isinstance(saved, VecNormalize):
        raise InputError(f"{path} is not a whole file from VecNormalize.save. Give one that is.")
    return saved


def statistics_beside(path: Path, model: Any) -> Path | None:
    """Find the file that ``VecNormalize.save`` wrote for this zip, if that is beyond doubt."""
    last = model._last_obs
    if not isinstance(last, np.ndarray) or np.all(last % 1 == 0):
        return None
    # As CheckpointCallback and rl-zoo3 name them.
    checkpoint = re.sub(r"_(\d+_steps)$", r"_vecnormalize_\1", path.stem)
    for own in (path.with_name(f"{checkpoint}.pkl"), path.with_suffix("") / "vecnormalize.pkl"):
        if own.is_file() and own.stem != path.stem:
            return own
    for candidate in sorted(path.parent.glob("*.pkl")):
        if "norm" in candidate.stem.lower() and b"VecNormalize" in candidate.read_bytes():
            saved: Any = load_statistics(candidate)
            # Saved together, its last observations are the model's, before normalizing.
            if np.shape(vars(saved).get("old_obs", 0)) == last.shape and np.allclose(
                saved.normalize_obs(saved.old_obs), last, atol=1e-5
            ):
                return candidate
    return None


def warn_if_it_had_no_buffer(path: Path, model: Any) -> None:
    """Without a buffer, a packet older than a slot is never waiting."""
    last = model._last_obs
    if isinstance(last, np.ndarray) and last.ndim == 2 and last.shape[1] >= 4:
        is_old = (last[:, 0::2] > 1) & (last[:, 0::2] % 1 == 0)
        if last.shape[1] % 2 == 0 and is_old.sum() >= _EVIDENT and not last[:, 1::2][is_old].any():
            warnings.warn(
                f"{path} seems to have been trained without buffers, and is scored with them. If "
                "so, give wrappers='no-buffer' (--wrappers no-buffer).",
                stacklevel=2,
            )
