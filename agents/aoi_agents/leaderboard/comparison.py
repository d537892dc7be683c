"""``Comparison``: scoring every named agent on every scenario that it can serve."""

import warnings
from collections.abc import Sequence
from typing import Any

from aoi_agents.leaderboard.named_agents import NamedAgent
from aoi_agents.leaderboard.references import USUAL_METHOD, Method, References
from aoi_agents.results.file import Results
from aoi_agents.results.variation import Variant
from aoi_agents.support.progress import say, task
from aoi_gym import InputError
from aoi_gym.support.errors import UnsupportedError


class Comparison:
    """``results`` holds what is finished and names what is not, whenever ``play`` stops."""

    def __init__(
        self,
        variants: Sequence[Variant],
        named_agents: Sequence[NamedAgent],
        slots: int,
        seed: int,
        warmup: int | None,
        method: Method = USUAL_METHOD,
    ) -> None:
        self.results = Results.of(each.scenario for each in variants)
        wants_optimum = any(each.required and each.label == "optimal" for each in named_agents)
        self._pairings: list[tuple[References, Variant, NamedAgent]] = []
        for variant in variants:
            references = References(variant.scenario, slots, seed, warmup, wants_optimum, method)
            for named in named_agents:
                named.identified(variant.base_name)  # a slip is found before any long work
                self._pairings.append((references, variant, named))
        self._missing = dict.fromkeys(range(len(self._pairings)), "unfinished")

    def play(self) -> None:
        try:
            agents = self._prepare()
            with task("Scoring", len(agents)) as progress:
                for number in list(agents):
                    self._score(number, agents.pop(number))
                    progress.advance()
        finally:
            for number, reason in self._missing.items():
                _, variant, named = self._pairings[number]
                who = {"scenario": variant.scenario.name, "agent": named.name(variant.base_name)}
                self.results.missing.append(who | {"reason": reason})

    def _title(self, number: int) -> str:
        _, variant, named = self._pairings[number]
        return f"{named.name(variant.base_name)} on {variant.scenario.name}"

    def _prepare(self) -> dict[int, Any]:
        agents, refusals = {}, {}
        # The user's own go first, so that a fault in one is found before any tuning.
        order = sorted(self._missing, key=lambda number: not self._is_users(number))
        with task("Preparing", len(order)) as progress:
            for number in order:
                references, variant, named = self._pairings[number]
                try:
                    agents[number] = named.agent(references, variant.base_name)
                except UnsupportedError as error:
                    refusals[number] = f"{self._title(number)}: {error}"
                    del self._missing[number]
                except Exception as error:
                    self._note_failure(number, error)
                progress.advance()
        for number, reason in refusals.items():
            if (named := self._pairings[number][2]).required:
                if not any(self._pairings[each][2] is named for each in agents):
                    raise InputError(reason)
                say(f"Skipping {reason}")
        return dict(sorted(agents.items()))

    def _is_users(self, number: int) -> bool:
        _, variant, named = self._pairings[number]
        return named.identified(variant.base_name)[0].is_users

    def _score(self, number: int, agent: Any) -> None:
        references, variant, named = self._pairings[number]
        try:
            row = named.row(references, agent, variant.base_name) | variant.note
        except Exception as error:
            self._note_failure(number, error)
        else:
            self.results.rows.append(row)
            del self._missing[number]

    def _note_failure(self, number: int, error: Exception) -> None:
        """Only an agent that was asked for by itself stops the others."""
        self._missing[number] = f"{type(error).__name__}: {error}"
        if self._pairings[number][2].required:
            error.add_note(f"That was {self._title(number)}.")
            raise error
        warnings.warn(f"{self._title(number)} is left out: {self._missing[number]}", stacklevel=2)
