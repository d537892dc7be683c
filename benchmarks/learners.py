"""The leaderboard of learners, and the results that ship: ``make learners``.

Finished runs are kept in ``runs/learners``. With the argument ``publish`` it only writes the docs.
"""

import sys

import numpy as np
from documents import DOCS, ROOT, splice, table

from aoi_agents import Benchmark, Leaderboard, benchmark
from aoi_agents.benchmarking.aggregates import bootstrapped, interquartile_mean
from aoi_agents.benchmarking.cell import FAILED, FORMAT
from aoi_agents.benchmarking.references import REFERENCE_LEARNERS, SHIPPED
from aoi_agents.support.drawing import rendered
from aoi_agents.support.records import write_record
from aoi_gym.support.files import write_atomically

PAGE = DOCS / "learners.md"
UNTOLD, STOCK_PPO = "ppo-untold", "sb3-ppo"
HEADLINE = (STOCK_PPO, "sb3-dqn", UNTOLD, "lagrange-estimated", "ppo")
POLICIES = Leaderboard.read(DOCS).table
FIFTH = 41_000  # steps, since a point is reported a little after it is due


def _rounded(value):
    if isinstance(value, dict):
        return {key: _rounded(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_rounded, value))
    return float(f"{value:.6g}") if isinstance(value, float) else value


def run() -> None:
    result = benchmark(list(REFERENCE_LEARNERS), out=ROOT / "runs/learners")
    assert not (result.table.status == FAILED).any(), result.table.error.dropna()
    content = {"settings": result._settings, "runs": _rounded(result._runs)}
    write_record(SHIPPED, FORMAT, content | {"versions": result._versions})


def _interval(value: float, low: float, high: float) -> str:
    return f"{value:.3f} ({low:.3f} to {high:.3f})"


def _digits(gap: float) -> str:
    return f"{gap:.{1 if gap < 100 else 0}f}"


def _best_built_in(problem: str) -> float:
    """Return the least gap on the leaderboard of policies, in that access mode."""
    scenario, _, access = problem.partition(":")
    rows = POLICIES[(POLICIES.scenario == scenario) & (POLICIES.access == (access or "scheduled"))]
    return rows.gap.min()


def gaps_table(result: Benchmark, learners) -> str:
    """Each cell is the median of the seeds, among which one without a gap is the worst."""
    rows = []
    for scenario, runs in result.table.groupby("scenario", sort=False):
        medians = runs.gap.fillna(np.inf).groupby(runs.learner).median()[list(learners)]
        rows.append([f"`{scenario}`"])
        for learner, median in medians.items():
            troubles = runs.status[(runs.learner == learner) & runs.gap.isna()]
            text = _digits(median)
            text = f"**{text}**" if text == _digits(medians.min()) else text
            rows[-1].append(troubles.mode()[0] if np.isinf(median) else text + "†" * len(troubles))
        rows[-1].append(_digits(_best_built_in(scenario)))
    return table(["Scenario", *learners, "Best built-in"], rows)


def _noise(result: Benchmark) -> str:
    """Say how wide a run's interval is, in points of the gap."""
    runs = result.table.query("status == 'ok' and scenario != 'cell-10:random'")
    widths = (runs.cost_ci95 / runs.mean_cost * (100 + runs.gap)).groupby(runs.scenario).median()
    return f"Without contention, a run's 95% interval is typically at most ± {widths.max():.1f}.\n"


def _scores_at(result: Benchmark, learner: str, steps: int) -> np.ndarray:
    """Return ``[seed, scenario]``, of the last policies reported by then. A run with none has 0."""
    points = result.curves.query("learner == @learner and steps <= @steps")
    last = points.groupby(["seed", "scenario"]).score.last().unstack()
    return last.reindex(columns=result.table.scenario.unique()).fillna(0).to_numpy()


def publish(result: Benchmark) -> None:
    summary, pairs = result.summary, result.pairs
    rows = [
        [
            *(x.rank, f"`{x.learner}`", REFERENCE_LEARNERS[x.learner].told),
            _interval(x.iqm, x.iqm_low, x.iqm_high),
            f"{float(interquartile_mean(_scores_at(result, x.learner, FIFTH))):.3f}",
            f"{x.seconds:.0f}",
        ]
        for x in summary.itertuples()
    ]
    columns = ["Rank", "Learner", "It is told", "IQM", "After a fifth", "Seconds"]
    splice(PAGE, "ranks", table(columns, rows, texts=3))
    names = list(summary.learner)
    for mark, is_stock in (("stock gaps", True), ("own gaps", False)):
        chosen = [name for name in names if name.startswith("sb3-") == is_stock]
        splice(PAGE, mark, gaps_table(result, chosen))
    splice(PAGE, "noise", _noise(result))
    splice(ROOT / "README.md", "learners", gaps_table(result, HEADLINE))
    final, early = (_scores_at(result, UNTOLD, steps) for steps in (10**9, FIFTH))
    rows = []
    for pair in pairs[(pairs.learner == UNTOLD) & pairs.other.str.startswith("sb3-")].itertuples():
        theirs = _scores_at(result, pair.other, 10**9)
        leads = (_interval(*bootstrapped(_lead, ours, theirs)) for ours in (final, early))
        rows.append([f"`{pair.other}`", *leads, f"{pair.probability:.2f}", f"{pair.p_value:.1g}"])
    columns = ["Against", "Lead in IQM", "Lead after a fifth", "Probability", "p"]
    splice(PAGE, "untold", table(columns, rows))
    write_atomically(DOCS / "learners.png", rendered(result.plot(), "png"))


def _lead(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    return interquartile_mean(ours) - interquartile_mean(theirs)


if __name__ == "__main__":
    if sys.argv[1:] != ["publish"]:
        run()
    publish(Benchmark.references())
