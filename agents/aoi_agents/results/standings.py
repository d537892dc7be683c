"""Entries in order, on each scenario and overall, with their ties."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from aoi_agents.results.entry import Entry, grouped, rank_number
from aoi_agents.results.file import Results
from aoi_agents.results.pooling import pooled_entries
from aoi_agents.support.estimates import Estimate

Item = TypeVar("Item")


def _ranks(ordered: Sequence[Item], tied: Callable[[Item, Item], bool]) -> list[str]:
    """An item shares the rank of the best one of its run that it cannot be told from."""
    leaders: list[int] = []
    for place, item in enumerate(ordered):
        leaders.append(leaders[-1] if leaders and tied(ordered[leaders[-1]], item) else place)
    sharing = Counter(leaders)
    return [f"{leader + 1}{'=' if sharing[leader] > 1 else ''}" for leader in leaders]


def _are_tied(better: Entry, worse: Entry) -> bool:
    """An agent that drifts has no mean, and so none that could equal another's."""
    if better.drifting or worse.drifting:
        return False
    return worse.cost.mean - better.cost.mean <= better.margin(worse)


def standings(results: Results) -> dict[str, list[Entry]]:
    """Each scenario's entries, best first. Those that drift follow, and then those over budget."""
    ranked = pooled_entries(results)
    for every in ranked.values():
        every.sort(key=lambda entry: (entry.over_budget, entry.drifting, entry.cost.mean))
        entries = [entry for entry in every if not entry.over_budget]
        for entry, rank in zip(entries, _ranks(entries, _are_tied), strict=True):
            entry.rank = entry.like_rank = rank
        for like in grouped((e for e in entries if not e.drifting), lambda entry: entry.assumes):
            for entry, rank in zip(like, _ranks(like, _are_tied), strict=True):
                entry.like_rank = rank
    return ranked


class Overall(NamedTuple):
    rank: str  # empty for an agent that does not serve every scenario
    name: str
    entries: list[Entry]
    gap: Estimate
    above_whittle: Estimate | None  # where whittle has a score on all its scenarios
    leads_its_group: bool = False  # of those that assume the same, on all that any of them serves

    @property
    def drifting(self) -> bool:
        return any(entry.drifting for entry in self.entries)

    @property
    def assumes(self) -> tuple[str, ...]:
        """The most that it does anywhere: no scheduler has a view where packets are hidden."""
        each = {entry.assumes for entry in self.entries}
        return max(each, key=lambda own: ("packets" in own, own))


def overall(ranked: dict[str, list[Entry]]) -> list[Overall]:
    """Agents by their mean gap over the scenarios that have a reference.

    Those that drift on any follow, and then those that do not serve them all. Scenarios share
    seeds, so half-widths are averaged rather than added in quadrature.
    """
    within_budget = ([e for e in each if not e.over_budget] for each in ranked.values())
    measured = [each for each in within_budget if all(e.mean("gap") is not None for e in each)]

    def mean(entries: list[Entry], key: str) -> Any:
        found = [entry.estimate(key) for entry in entries]
        return None if None in found else Estimate(*np.mean(np.array(found), axis=0).tolist())

    def tied(x: Overall, y: Overall) -> bool:
        pairs = zip(x.entries, y.entries, strict=True)
        margins = [100 * one.margin(two) / one.rows[0]["yardstick"] for one, two in pairs]
        return bool(y.gap.mean - x.gap.mean <= np.mean(margins))

    agents = [
        Overall("", each[0].series, each, mean(each, "gap"), mean(each, "above_whittle"))
        for each in grouped((e for entries in measured for e in entries), lambda e: e.series)
    ]
    agents.sort(key=lambda agent: agent.gap.mean)
    leaders = set()
    for like in grouped(agents, lambda agent: agent.assumes):
        served = len({e.rows[0]["scenario"] for agent in like for e in agent.entries})
        rivals = [agent for agent in like if len(agent.entries) == served and not agent.drifting]
        ranks = zip(rivals, _ranks(rivals, tied), strict=True)
        leaders |= {agent.name for agent, rank in ranks if rank_number(rank) == 1}
    agents = [agent._replace(leads_its_group=agent.name in leaders) for agent in agents]
    count = sum(map(bool, measured))
    whole = sorted((x for x in agents if len(x.entries) == count), key=lambda x: x.drifting)
    places = _ranks(whole, lambda x, y: not y.drifting and tied(x, y))
    ranked_agents = [agent._replace(rank=rank) for agent, rank in zip(whole, places, strict=True)]
    return ranked_agents + [agent for agent in agents if len(agent.entries) < count]
