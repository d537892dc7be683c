"""From a scheduler's scores to its action: a terminal for each channel in turn, or nobody.

A *guard* is a fixed score that overrules the network's. It rules out a useless transmission, and
puts a terminal that is far overdue first. See ``inputs.interface``.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from aoi_agents.learning.inputs.interface import NEVER
from aoi_agents.learning.schedulers.batch import TerminalBatch
from aoi_agents.learning.schedulers.networks import Scheduler, through
from aoi_gym import Scenario
from aoi_gym.spaces import idling_can_pay

_LAST_RESORT = NEVER / 10  # Idling then beats a useless transmission, and nothing else.


class Options(NamedTuple):
    channels: int = 1
    idle_score: float | None = None  # of serving nobody, where that is an action
    sending_actions: int = 1  # of a terminal, each of which has a score

    @classmethod
    def of(cls, scenario: Scenario) -> "Options":
        if idling_can_pay(scenario):
            return cls(scenario.channels, 0.0, scenario.n_actions - 1)
        return cls(scenario.channels, _LAST_RESORT if scenario.channels > 1 else None)


class Choice:
    """A batch's scores, which change as its channels are given out."""

    def __init__(self, scheduler: Scheduler, terminals: TerminalBatch, options: Options) -> None:
        self.terminals, self.options, self._head = terminals, options, scheduler.head()
        self._described = scheduler.describe(terminals.reading, terminals.traits)
        self.embeddings = self._described.embedding
        self.mean = terminals.mean(self.embeddings)

    def scores(self, mean: Tensor, idle_score: float | None) -> Tensor:
        """Return ``[batch, action]``, without the guards, given the mean embedding."""
        scores = self.terminals.dot(self._described.terms, through(self._head, mean))
        if self.options.idle_score is None:
            return scores
        return torch.nn.functional.pad(scores, (0, 1), value=idle_score)

    def in_turn(self, pick: Callable[[int, Tensor], Tensor], is_guarded: bool = True) -> Tensor:
        """Return ``[batch, channel]``, from ``pick(channel, scores)``.

        Each pick shifts the mean embedding for the next. With guards a terminal cannot be picked
        twice. Without them it can, and that gains nothing.
        """
        terminals, mean, picks = self.terminals, self.mean, []
        guard = terminals.spread(terminals.reading.guard)
        count, idle_score = guard.shape[1], self.options.idle_score if is_guarded else 0.0
        guard = torch.nn.functional.pad(
            guard * is_guarded, (0, self.options.idle_score is not None)
        )
        is_fixed = guard != 0
        for channel in range(self.options.channels):
            picks.append(pick(channel, torch.where(is_fixed, guard, self.scores(mean, idle_score))))
            if channel + 1 < self.options.channels:
                taken = torch.nn.functional.one_hot(picks[-1], count + 1).bool()
                taken[:, count] = False
                is_new = (taken & ~(is_fixed & (guard <= 0))).any(dim=1, keepdim=True)
                shift = terminals.of(self._described.shift, picks[-1].clamp(max=count - 1))
                if (copies := self.options.sending_actions) > 1:  # Its other actions go with it.
                    of_terminals = taken[:, :count].unflatten(1, (copies, -1)).any(dim=1)
                    taken[:, :count] = of_terminals.repeat(1, copies)
                mean, is_fixed = mean + shift * is_new, is_fixed | taken
                guard = guard.masked_fill(taken, NEVER * is_guarded)
        return torch.stack(picks, dim=1)

    def best(self, charges: Tensor | float = 0.0) -> Tensor:
        """Return the greedy actions, in the shape that the env takes. Scores lose ``charges``."""
        return self.in_turn(lambda _, scores: (scores - charges).argmax(dim=1)).squeeze(1)


class WithoutReplacement:
    """PPO's distribution: each channel draws one of those that are left, by their logits."""

    def __init__(self, choice: Choice) -> None:
        self._choice = choice
        self._logits: list[Tensor] = []  # of each channel, given the last actions' earlier picks
        self._actions: Tensor | None = None

    def _follow(self, pick: Callable[[int, Tensor], Tensor]) -> Tensor:
        def noted(channel: int, scores: Tensor) -> Tensor:
            if scores.sum().isnan():
                raise ValueError("The logits are NaN: found invalid values.")
            self._logits.append(scores.log_softmax(dim=1))
            return pick(channel, self._logits[-1])

        self._logits = []
        self._actions = self._choice.in_turn(noted).squeeze(1)
        return self._actions

    def get_actions(self, deterministic: bool = False) -> Tensor:
        def draw(_: int, logits: Tensor) -> Tensor:
            below = logits.exp().cumsum(dim=1)
            return (below < (1 - torch.rand_like(below[:, :1])) * below[:, -1:]).sum(dim=1)

        return self._choice.best() if deterministic else self._follow(draw)

    def log_prob(self, actions: Tensor) -> Tensor:
        picks = actions.long().reshape(len(actions), -1)
        if actions is not self._actions:
            self._follow(lambda channel, _: picks[:, channel])
        return torch.stack(self._logits, dim=1).gather(2, picks.unsqueeze(2)).sum(dim=(1, 2))

    def entropy(self) -> Tensor:
        """With several channels it is an estimate, along the actions last given."""
        logits = torch.stack(self._logits, dim=1)
        return -(logits.exp() * logits).sum(dim=(1, 2))
