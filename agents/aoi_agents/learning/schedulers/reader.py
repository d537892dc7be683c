"""``Reader``: from the env's observations to what the networks take."""

from typing import Any

import torch
from gymnasium import spaces
from torch import Tensor, nn

from aoi_agents.learning.inputs.versions import inputs_for
from aoi_agents.learning.schedulers.batch import TerminalBatch
from aoi_agents.learning.schedulers.choosing import Choice, Options
from aoi_agents.learning.schedulers.networks import Scheduler
from aoi_gym import InputError, Scenario
from aoi_gym.spaces import Spaces


class Reader(nn.Module):
    """Splits an observation into terminals, and adds their *traits*: what the scenario says of
    each.

    The env's flat observation has no traits, so they come from ``scenario``. An observation with a
    row for each terminal carries its own after ``a`` and ``d``, and can mix scenarios in a batch. A
    wrapper may add ``extra`` columns to each terminal's.
    """

    traits: Tensor
    caps: Tensor
    lowest: Tensor

    def __init__(
        self, space: spaces.Space, scenario: Any, version: int | None, extra: int = 0
    ) -> None:
        super().__init__()
        shape = space.shape or (0,)
        self.is_mixed = len(shape) == 2
        count = shape[0] if self.is_mixed else shape[0] // (2 + extra)
        scenario = Scenario(count) if scenario is None else Scenario.load(scenario)
        scenario = scenario.with_perfect_feedback()
        self._width = shape[-1] if self.is_mixed else shape[0] // scenario.n_terminals
        self.has_buffer = self.is_mixed or len(scenario.columns()) + extra == self._width
        self.inputs = inputs_for(version, scenario, self.has_buffer)
        if not self.is_mixed and shape != (
            (len(self.inputs.columns) + extra) * scenario.n_terminals,
        ):
            raise InputError(
                f"The env's observations have shape {shape}, but the policy's scenario has "
                f"{scenario.n_terminals} terminals with {', '.join(scenario.columns())}. Give both "
                "the same scenario."
            )
        self.serve(scenario)

    def can_serve(self, scenario: Scenario) -> bool:
        ours, theirs = (
            (x.n_terminals, x.channels, x.columns(self.has_buffer))
            for x in (self.scenario, scenario)
        )
        has_same_models = self.scenario.terminal_model == scenario.terminal_model
        return ours == theirs and has_same_models and not self.is_mixed

    def serve(self, scenario: Scenario) -> None:
        """Take the traits from this scenario, which has the same spaces."""
        scenario = scenario.with_perfect_feedback()
        self.scenario, self.options = scenario, Options.of(scenario)
        tables = {
            "traits": self.inputs.traits(scenario),
            "caps": self.inputs.caps(scenario),
            "lowest": self.inputs.lowest(Spaces(scenario, buffer=self.has_buffer)),
        }
        for name, table in tables.items():
            self.register_buffer(name, torch.from_numpy(table), persistent=False)

    def rows(self, observations: Tensor) -> Tensor:
        """Return the observations as ``[batch, terminal, column]``."""
        rows = self.inputs.rows_of(observations.float().reshape(len(observations), -1, self._width))
        # Normalized ages are seldom all in range, so a few states tell.
        if (rows[:8, :, : len(self.lowest)] < self.lowest).any():
            raise InputError(
                "This policy scales the ages itself, but its observation has a < 1 or d < 0. Give "
                "it the env's own: remove the wrapper, or use VecNormalize(norm_obs=False)."
            )
        return rows

    def terminals(self, observations: Tensor, with_outcomes: bool = False) -> TerminalBatch:
        rows = self.rows(observations)
        if self.is_mixed:
            return TerminalBatch(self.inputs, rows[..., :2], rows[..., 2:], with_outcomes)
        capped = torch.minimum(rows.flatten(1), self.caps.flatten()).view_as(rows)
        return TerminalBatch(self.inputs, capped, self.traits, with_outcomes)

    def choice(self, scheduler: Scheduler, observations: Tensor) -> Choice:
        return Choice(
            scheduler, self.terminals(observations, scheduler.needs_outcomes), self.options
        )
