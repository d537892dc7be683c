"""What happens between updates: progress, evaluations for the learning curve, and checkpoints."""

import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback

from aoi_agents.baselines.scheduling.lagrange import Lagrange
from aoi_agents.baselines.scheduling.on_models import ModelLagrange
from aoi_agents.baselines.scheduling.whittle import Whittle
from aoi_agents.evaluation.plan import default_warmup
from aoi_agents.evaluation.score import Score
from aoi_agents.evaluation.scoring import score_agent
from aoi_agents.learning.inference.agents import player
from aoi_agents.learning.runs import CHECKPOINT, POLICY, Run
from aoi_agents.learning.tensors import save_tensors
from aoi_agents.learning.training.models import actor_weights, training_state
from aoi_agents.tuning.search import tuned
from aoi_gym import InputError, Scenario
from aoi_gym.support.errors import UnsupportedError
from aoi_gym.support.rng import spread_seed

_CURVE_POINTS = 10
_CURVE_SLOTS = 32_000  # Paired with whittle, that gives a point to a few tenths of a percent.
_CHECKPOINT_SECONDS = 5.0  # the most work that a kill can lose
DIVERGED = "Training diverged. Start again with a lower learning_rate."
PROGRESS_FIELDS = ("steps", "seconds", "curve")


class Monitor(BaseCallback):
    """Scores the policy beside a rival now and then, and saves it.

    The curve only reports. The saved policy is the last one, never a selected one.
    """

    model: Any

    def __init__(
        self, run: Run, folder: Path, scenario: Scenario, show: Callable[[int, str], None]
    ) -> None:
        super().__init__()
        self._run, self._folder, self._scenario, self._show = run, folder, scenario, show
        # Else it is lagrange, if there is one: a model may have no index, and energy needs more.
        self._rival_is_whittle = not (scenario.terminal_model or scenario.counts_energy)
        self._rival = self._score_rival()
        self._began = time.monotonic() - run.seconds
        self._saved = time.monotonic()
        self._latest = ""

    def _score(self, agent: Any) -> Score:
        seed = spread_seed(0, "learning curve")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # an early policy is unfinished, and may well drift
            return score_agent(
                agent,
                self._scenario,
                _CURVE_SLOTS,
                seed,
                warmup=default_warmup(self._scenario) // 2,
                replications=64,
                control_variates=False,
                name="checking",
            )

    def _score_rival(self) -> Score | None:
        if self._rival_is_whittle:
            return self._score(Whittle(self._scenario))
        try:
            lagrange = ModelLagrange if self._scenario.terminal_model else Lagrange
            return self._score(tuned(lagrange, self._scenario, {}))
        except UnsupportedError:
            return None

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        run, steps = self._run, self.model.num_timesteps
        due = (len(run.curve) + 1) * run.hyperparameters["steps"] / _CURVE_POINTS
        if steps >= due:
            self._add_point()
        if steps >= due or time.monotonic() > self._saved + _CHECKPOINT_SECONDS:
            self._save()
        self._show(steps, self._latest)

    def _on_training_end(self) -> None:
        self._add_point()
        self._save()
        self.logger.dump(self.model.num_timesteps)
        self._show(self.model.num_timesteps, self._latest)

    def _add_point(self) -> None:
        score = self._score(player(self._run, actor_weights(self.model), self._scenario))
        point: dict[str, Any] = {
            "steps": self.model.num_timesteps,
            "seconds": round(time.monotonic() - self._began, 1),
        }
        if not (self._rival_is_whittle and self._rival):
            point |= {"mean_cost": score.mean_cost, "cost_ci95": score.cost_ci95}
            point |= {"lagrange_cost": self._rival.mean_cost} if self._rival else {}
            self._latest = f"cost {score.mean_cost:.4g}"
        else:
            above = score.percent_above(self._rival)
            point |= {"mean_aoi": round(score.mean_aoi, 5), "ci95": round(score.ci95, 5)}
            point["above_whittle"], point["above_whittle_ci95"] = (round(x, 4) for x in above)
            self._latest = f"AoI {score.mean_aoi:.3f}, {above.mean:+.2f}% against whittle"
        self._run.curve.append(point | ({"drifting": True} if score.drifting else {}))
        for name in point.keys() & {"mean_aoi", "above_whittle", "mean_cost"}:
            self.logger.record(f"eval/{name}", point[name])

    def _save(self) -> None:
        run, state = self._run, training_state(self.model)
        if not all(tensor.isfinite().all() for tensor in state.values()):
            raise InputError(DIVERGED)
        run.steps, run.seconds = self.model.num_timesteps, round(time.monotonic() - self._began, 1)
        # The checkpoint holds its own progress, so a kill between these files loses nothing.
        progress = {name: getattr(run, name) for name in PROGRESS_FIELDS}
        save_tensors(self._folder / CHECKPOINT, state, progress)
        save_tensors(self._folder / POLICY, actor_weights(self.model))
        run.write(self._folder)
        self._saved = time.monotonic()
