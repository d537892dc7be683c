"""``train`` and ``resume``: a training, from its arguments to a finished run folder."""

import importlib.util
import io
import os
from pathlib import Path
from typing import Any

from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

from aoi_agents.agent.base import as_played
from aoi_agents.evaluation.drift import DriftWarning
from aoi_agents.learning.inference.agents import one_thread
from aoi_agents.learning.runs import (
    ARCHIVE,
    ATTEMPT_INPUTS,
    CHECKPOINT,
    LATEST_INPUTS,
    LOG_COPY,
    MODEL_INPUTS,
    Run,
    log_hash,
)
from aoi_agents.learning.settings import MAX_SEED, access_for, resolve
from aoi_agents.learning.tensors import load_tensors
from aoi_agents.learning.training.curves import learning_curves
from aoi_agents.learning.training.mixture import MOST_TERMINALS
from aoi_agents.learning.training.models import build_model, restore, seed_model
from aoi_agents.learning.training.monitor import DIVERGED, PROGRESS_FIELDS, Monitor
from aoi_agents.support.drawing import rendered
from aoi_agents.support.progress import task
from aoi_agents.support.records import require_unused, versions
from aoi_agents.support.text import command_line
from aoi_agents.support.warning import warn
from aoi_gym import InputError, Scenario
from aoi_gym.scenario import ScenarioLike
from aoi_gym.stages.dynamics import require_mode
from aoi_gym.stages.feedback_erasure import warn_if_unused
from aoi_gym.support.errors import true_or_false, whole_number
from aoi_gym.support.files import write_atomically

_GENERALIST_CURVE = "mixed-10"


def train(
    algo: str,
    scenario: "ScenarioLike | None",
    out: str | os.PathLike[str],
    seed: int = 0,
    *,
    policy: str = "terminal",
    access: str = "scheduled",
    buffer: bool = True,
    generalist: bool = False,
    progress: bool = True,
    **hyperparameters: Any,
) -> Run:
    """Train ``"ppo"`` or ``"dqn"`` into the new folder ``out``, which ``make`` then loads.

    A ``generalist`` trains on randomly drawn scenarios, so its ``scenario`` is ``None``.
    """
    if generalist and (scenario is not None or not buffer):
        raise InputError("A generalist draws its own scenarios, with buffers. Leave those out.")
    loaded = None if generalist else Scenario.load(scenario)
    access = access_for(policy, access)
    if loaded:
        warn_if_unused(loaded, access)
        loaded = as_played(loaded, access)
        require_mode(loaded, access, buffer)
    folder = Path(out)
    run = planned_run(algo, loaded, seed, policy, access, buffer, hyperparameters)
    require_unused(folder, "Choose another folder, or resume the run that is in it.")
    if loaded and loaded.trace and run.scenario:
        write_atomically(folder / LOG_COPY, loaded.trace.content())
        run.scenario["trace"]["path"] = LOG_COPY
        run.log_sha256 = log_hash(folder)
    run.command = _command(run, loaded, hyperparameters)
    run.write(folder)
    return _learn(run, folder, loaded, progress)


def planned_run(
    algo: str,
    scenario: Scenario | None,
    seed: int,
    policy: str,
    access: str,
    buffer: bool,
    hyperparameters: dict[str, Any],
) -> Run:
    """Return the record of a training that has not begun."""
    return Run(
        algo=algo,
        policy=policy,
        access=access,
        buffer=true_or_false("buffer", buffer),
        scenario=scenario.to_dict() if scenario else None,
        terminals=scenario.n_terminals if scenario else MOST_TERMINALS,
        seed=whole_number("seed", seed, 0, MAX_SEED),
        hyperparameters=resolve(algo, policy, access, scenario, hyperparameters),
        command="",
        versions=versions(),
        inputs=_version_of_inputs(scenario, access),
        log_reader=2,
    )


def _version_of_inputs(scenario: Scenario | None, access: str) -> int:
    if scenario and scenario.terminal_model:
        return MODEL_INPUTS
    return {"scheduled": LATEST_INPUTS, "random": ATTEMPT_INPUTS, "backoff": 1}[access]


def resume(folder: str | os.PathLike[str], *, progress: bool = True) -> Run:
    """Finish a training from its last checkpoint, on new traffic. DQN refills its replay buffer."""
    folder = Path(folder)
    run = Run.read(folder)
    if run.finished:
        return run
    return _learn(run, folder, run.load_scenario(folder), progress)


def _learn(run: Run, folder: Path, scenario: Scenario | None, progress: bool) -> Run:
    """Train from the folder's checkpoint, if it has one, and write the finished run."""
    planned = run.hyperparameters["steps"]
    title = f"{run.label} on {scenario.name if scenario else 'drawn scenarios'}"
    with one_thread(), task(title, planned, progress) as shown:
        model = build_model(run, scenario)
        if (folder / CHECKPOINT).exists():
            state, done = load_tensors(folder / CHECKPOINT)
            restore(model, state)
            vars(run).update({name: done[name] for name in PROGRESS_FIELDS})
        model.num_timesteps = run.steps
        seed_model(model, run)
        logs = []
        if importlib.util.find_spec("tensorboard"):
            logs.append(TensorBoardOutputFormat(str(folder / "tensorboard")))
        model.set_logger(Logger(None, list(logs)))
        monitor = Monitor(run, folder, scenario or Scenario.load(_GENERALIST_CURVE), shown.update)
        try:
            # DQN counts its interval in episodes, of which all sub-envs end one together.
            interval = 1 if run.algo == "ppo" else model.n_envs
            model.learn(max(0, planned - run.steps), monitor, interval, reset_num_timesteps=False)
        except ValueError as error:
            if "found invalid values" in str(error):  # torch's words for NaN probabilities
                raise InputError(DIVERGED) from None
            raise
        finally:
            model.logger.close()
    archive = io.BytesIO()
    vars(model)["buffer"] = run.buffer  # so that the zip says it, wherever it is taken
    model.save(archive)
    write_atomically(folder / ARCHIVE, archive.getvalue())
    figure = learning_curves(title, [(run.label, run.curve)])
    write_atomically(folder / "curve.png", rendered(figure, "png"))
    run.finished = True
    run.write(folder)
    if run.curve[-1].get("drifting"):
        warn(
            f"The policy in {folder} is no good: in a short check its cost was still drifting, as "
            "it does when terminals jam or starve. Train with another seed, or for more steps.",
            DriftWarning,
        )
    return run


def _command(run: Run, scenario: Scenario | None, given: dict[str, Any]) -> str:
    """Write the command that repeats the run. A scenario with no name is taken from its record."""
    words = ["aoi-gym", "train", "--algo", run.algo, "--seed", str(run.seed)]
    if scenario is None:
        words.append("--generalist")
    else:
        words += _scenario_flags(scenario)
    options = {"policy": run.policy, "access": run.access} | given
    for name, value in options.items():
        if value not in (None, "terminal", "scheduled"):
            words += [f"--{name.replace('_', '-')}", str(value)]
    return command_line(*words, *([] if run.buffer else ["--no-buffer"]))


def _scenario_flags(scenario: Scenario) -> list[str]:
    name = scenario.name.removesuffix(" (changed)")
    if not scenario.replace(feedback_loss=0, name=name).is_built_in:
        return ["--scenario", "run.json"]
    loss = ["--feedback-loss", str(scenario.feedback_loss)] if scenario.feedback_loss else []
    return ["--scenario", name, *loss]
