"""``aoi-gym train``."""

import dataclasses
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Literal

import tyro

from aoi_agents.cli.scenario_flags import ScenarioFlags
from aoi_agents.learning.runs import RECORD, Run
from aoi_agents.learning.settings import Hyperparameters
from aoi_agents.support.output import output_folder
from aoi_agents.support.progress import say
from aoi_agents.support.text import command_line
from aoi_gym import InputError

_SCENARIO_HELP = (
    "A name from `aoi-gym list`, a TOML file, or a run's run.json. The default is cell-10, unless "
    "flags describe a scenario."
)


@dataclass(frozen=True)
class Train:
    """Train PPO or DQN, and save a run folder that evaluate takes as an agent.

    Example: aoi-gym train --algo dqn --scenario pair --out runs/mine
    """

    algo: Literal["ppo", "dqn"] = "ppo"
    """Stable-Baselines3's algorithm."""
    scenario: Annotated[str | None, tyro.conf.arg(help=_SCENARIO_HELP)] = None
    seed: int = 0
    """Decides the first weights and the training traffic."""
    out: Path | None = None
    """A new folder for the run. By default one in runs/."""
    policy: Literal["terminal", "mlp", "contend"] = "terminal"
    """One network for all terminals, Stable-Baselines3's MLP, or timers for backoff access."""
    access: Literal["scheduled", "random", "backoff"] = "scheduled"
    """With random or backoff access, PPO learns a policy that each terminal runs alone."""
    buffer: bool = True
    """Whether an unsent packet is kept."""
    generalist: bool = False
    """Train on randomly drawn scenarios instead of one."""
    resume: bool = False
    """Go on with the run in --out from its last checkpoint, with the settings that it had."""
    learning: Hyperparameters = field(default_factory=Hyperparameters)
    network: ScenarioFlags = field(default_factory=ScenarioFlags)

    def run(self) -> None:
        folder = self._resume() if self.resume else self._train()
        run = Run.read(folder)
        last = run.curve[-1]
        scenario = ["--scenario", folder / RECORD] if run.scenario else []
        if "mean_cost" in last:
            rival = "lagrange" if "lagrange_cost" in last else "rr-one"
            found = f"a mean cost of {last['mean_cost']:.5g} ± {last['cost_ci95']:.2g}"
            if rival == "lagrange":
                found += f" against lagrange's {last['lagrange_cost']:.5g}"
        else:
            rival, above = "whittle", (last["above_whittle"], last["above_whittle_ci95"])
            found = "{:+.2f}% ± {:.2f}% against whittle".format(*above)
        found = "a policy that drifts" if last.get("drifting") else found
        say(
            f"Saved in {folder}: {run.steps:,} steps in {run.seconds:.0f} s, and {found} "
            "in a short check. To rank it:\n"
            f"  aoi-gym evaluate {command_line(*scenario, '--agents', rival, folder)}",
            stderr=False,
        )

    def _train(self) -> Path:
        described = self.scenario is not None or bool(self.network.given)
        scenario = None
        if described or not self.generalist:
            scenario = self.network.applied_to(self.scenario)
        name = re.sub(r"[^\w-]+", "-", scenario.name).strip("-") if scenario else "generalist"
        folder = output_folder(self.out, f"runs/{self.algo}-{name}-{self.seed}", (), False)
        from aoi_agents.learning.training.trainer import train

        choices = {key: getattr(self, key) for key in ("policy", "access", "buffer", "generalist")}
        try:
            train(self.algo, scenario, folder, self.seed, **choices, **vars(self.learning))
        except KeyboardInterrupt:
            raise _interrupted(folder) from None
        return folder

    def _resume(self) -> Path:
        if self.out is None:
            raise InputError("--resume needs the run's folder. Add --out FOLDER.")
        run = Run.read(self.out)
        asked = dataclasses.asdict(self.learning)
        asked |= {key: getattr(self, key) for key in ("algo", "seed", "policy", "access", "buffer")}
        recorded = run.hyperparameters | vars(run) | {"steps": run.hyperparameters["steps"]}
        changed = [
            key
            for key, value in asked.items()
            if value not in (getattr(Train, key, None), recorded.get(key))
        ]
        if self.scenario is not None or self.network.given:
            scenario = self.network.applied_to(self.scenario)
            if scenario != run.load_scenario(self.out):
                changed.append("scenario")
        if changed:
            raise InputError(
                f"The run in {self.out} has another {changed[0]}, which --resume cannot change. "
                "Leave that flag out, or train into a new folder."
            )
        from aoi_agents.learning.training.trainer import resume

        try:
            resume(self.out)
        except KeyboardInterrupt:
            raise _interrupted(self.out) from None
        return self.out


def _interrupted(folder: Path) -> KeyboardInterrupt:
    return KeyboardInterrupt(f"To go on: aoi-gym train --resume --out {command_line(folder)}")
