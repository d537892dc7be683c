"""Taking a wrapped env apart, whether Gymnasium, Stable-Baselines3 or the user made its parts."""

from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium as gym

from aoi_gym import InputError, MultiAccessAoIEnv, MultiAccessAoIVectorEnv
from aoi_gym.support.introspection import has_base, package_of

HOW_TO_GIVE = (
    "Give them with wrappers= (or --wrappers), innermost first: a function that wraps an env, the "
    "file from VecNormalize.save or 'frame-stack:4'; or 'none' if it had none."
)
# Of the libraries' own classes, these change neither what an agent sees nor what it does.
_RECORDERS = ("HumanRendering", "RecordVideo", "VecVideoRecorder")
PASSIVE = (
    *("DummyVecEnv", "SyncVectorEnv", "AoIVecEnv", "MultiAccessAoIEnv", "MultiAccessAoIVectorEnv"),
    *("TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "VecCheckNan", "DictInfoToList"),
    *("Monitor", "VecMonitor", "RecordEpisodeStatistics", "RenderCollection", *_RECORDERS),
    *("ClipReward", "NormalizeReward", "TransformReward", "ShapedReward"),
    *("MultiAccessAoIParallelEnv", "TerminalVecEnv", "_Regrouped"),
)
_LIBRARIES = ("gymnasium", "stable_baselines3", "aoi_gym", "aoi_agents")
_METHODS = ("reset", "step", "step_async", "step_wait", "action_masks")


def is_vec_env(value: Any) -> bool:
    return has_base(value, "stable_baselines3", "VecEnv")


def is_pettingzoo_env(value: Any) -> bool:
    return has_base(value, "pettingzoo", "ParallelEnv", "AECEnv")


def is_env(value: Any) -> bool:
    is_gymnasiums = issubclass(type(value), gym.Env | gym.vector.VectorEnv)
    return is_gymnasiums or is_vec_env(value) or is_pettingzoo_env(value)


def _is_our_parallel_env(part: Any) -> bool:
    return has_base(part, "aoi_gym", "MultiAccessAoIParallelEnv")


def is_ours(part: Any) -> bool:
    """Whether it is one of the envs that own a simulator, or a user's subclass of one."""
    is_gymnasiums = issubclass(type(part), MultiAccessAoIEnv | MultiAccessAoIVectorEnv)
    return is_gymnasiums or _is_our_parallel_env(part)


def has_terminals_as_agents(env: Any) -> bool:
    """Whether a PettingZoo env is in it."""
    return is_env(env) and (
        is_pettingzoo_env(env) or any(map(has_terminals_as_agents, inner_envs(env)))
    )


def is_exactly(part: Any, *names: str) -> bool:
    """Whether it is a library's class of such a name: no subclass, and with no method replaced."""
    kind = type(part)
    is_stock = kind.__name__ in names and package_of(kind) in _LIBRARIES
    return is_stock and vars(part).keys().isdisjoint(_METHODS)


def inner_envs(part: Any) -> list[Any]:
    """The envs that it steps. A user's own env may hold them under any name."""
    own = vars(part)
    if is_ours(part):
        return []
    for name in ("venv", "env"):
        if is_env(own.get(name)):
            return [own[name]]
    values = (x for each in own.values() for x in (each if type(each) is list else [each]))
    return list(filter(is_env, values))


def parts_of(env: Any, stand_ins: Mapping[int, Any]) -> list[Any]:
    """It and all that is inside it, outermost first. ``stand_ins`` replace some, by ``id``."""
    env = stand_ins.get(id(env), env)
    if isinstance(env, gym.vector.AsyncVectorEnv):
        raise InputError(
            f"An AsyncVectorEnv's wrappers are in other processes, out of reach. {HOW_TO_GIVE}"
        )
    if not (is_ours(env) or inner_envs(env)):
        raise InputError(
            f"The agent's env ends in {type(env).__name__}, which holds no env of aoi-gym, so its "
            f"wrappers cannot be played here. {HOW_TO_GIVE}"
        )
    return [env, *(part for inner in inner_envs(env) for part in parts_of(inner, stand_ins))]


def without_output(parts: Sequence[Any]) -> dict[int, Any]:
    """Stand-ins by which copies write none of the user's videos and logs."""
    stand_ins = {id(part): inner_envs(part)[0] for part in parts if is_exactly(part, *_RECORDERS)}
    for part in parts:
        if has_base(part, "stable_baselines3", "Monitor", "VecMonitor") and part.results_writer:
            stand_ins[id(part.results_writer)] = None
    return stand_ins


def episode_length(part: Any) -> int | None:
    """Where it truncates episodes, if it does."""
    if isinstance(part, gym.wrappers.TimeLimit):
        return part._max_episode_steps
    if _is_our_parallel_env(part):
        return part.max_cycles
    return part.max_episode_steps if isinstance(part, MultiAccessAoIVectorEnv) else None


def _running_means(part: Any) -> list[Any]:
    own = vars(part)
    if "obs_rms" not in own or not own.get("norm_obs", True):
        return []
    return list(own["obs_rms"].values()) if isinstance(own["obs_rms"], dict) else [own["obs_rms"]]


def require_statistics(part: Any) -> None:
    if any(getattr(each, "count", 2) < 2 for each in _running_means(part)):
        raise InputError(
            f"{type(part).__name__} has seen no observations, so it has none of the training's "
            "statistics. Give the wrapped env that the agent trained on, or its saved statistics."
        )


def freeze_statistics(part: Any) -> None:
    """Switch a normalizing wrapper to evaluation, as its library tells its users to."""
    if _running_means(part):
        for switch in ("training", "update_running_mean"):
            if switch in vars(part) or hasattr(type(part), switch):
                setattr(part, switch, False)
