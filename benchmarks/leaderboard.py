"""The committed leaderboard, and the README's summary of it: ``make leaderboard``.

Agents' names as arguments score only those again.
"""

import sys
from collections.abc import Sequence

from documents import DOCS, ROOT, splice, table
from joblib import Parallel, delayed

from aoi_agents import AGENT_NAMES
from aoi_agents.leaderboard.entrants import Entrant
from aoi_agents.leaderboard.results import FILE_NAME, Results
from aoi_agents.leaderboard.standings import standings
from aoi_agents.leaderboard.tournament import Tournament
from aoi_agents.leaderboard.variation import variants
from aoi_agents.report import figures, formats
from aoi_agents.report.tables import all_tables
from aoi_agents.support.drawing import rendered
from aoi_gym import SCENARIO_NAMES, Scenario
from aoi_gym.support.files import write_atomically

SLOTS, SEED = 2_000_000, 0
HEADLINE = ("ppo", "dqn", "lagrange", "no-buffer", "rr-one", "ipra", "index-backoff")
PICTURED = ("pair-mixed", "cell-10", "bursty-20")


def score(name: str, agents: Sequence[str]) -> Results:
    entrants = [Entrant(agent, agent, required=False) for agent in agents]
    tournament = Tournament(variants([Scenario.load(name)], None), entrants, SLOTS, SEED, None)
    tournament.play()
    assert not tournament.results.missing, tournament.results.missing
    return tournament.results


def headline(results: Results) -> str:
    lines = []
    for name in SCENARIO_NAMES:
        rows = {row["agent"]: row for row in results.rows if row["scenario"] == name}
        whittle = rows["whittle"]
        places = 3 if whittle["mean_cost"] >= 1 else 4
        yardstick = f"{'≥ ' * (whittle['gap_to'] == 'bound')}{whittle['yardstick']:.{places}f}"
        cells = []
        for row in map(rows.get, HEADLINE):
            if row is None or row["drifting"]:
                cells.append("drifts" if row else "")
                continue
            above = row["above_whittle"]
            text = f"{above:+z.{2 if abs(above) < 10 else 1}f}%"
            cells.append(f"**{text}**" if above + row["above_whittle_ci95"] < -0.005 else text)
        aoi = f"{whittle['mean_cost']:.{places}f} ± {whittle['cost_ci95']:.{places}f}"
        lines.append([f"`{name}`", yardstick, aoi, *cells])
    return table(["Scenario", "Optimum", "whittle", *HEADLINE], lines)


def main(agents: Sequence[str]) -> None:
    results = Results() if agents == AGENT_NAMES else Results.read(DOCS)
    results.rows = [row for row in results.rows if row["agent"] not in agents]
    for part in Parallel(-1, batch_size=1)(delayed(score)(name, agents) for name in SCENARIO_NAMES):
        results.extend(part)
    order = (*SCENARIO_NAMES, *AGENT_NAMES).index
    results.rows.sort(key=lambda row: (order(row["scenario"]), order(row["agent"])))
    results.write(DOCS / FILE_NAME)
    ranked = standings(results)
    *scenarios, overall = all_tables(ranked, results)
    splice(DOCS / "leaderboard.md", "tables", formats.sections([overall, *scenarios]))
    splice(ROOT / "README.md", "headline", headline(results))
    picture = figures.gaps({name: ranked[name] for name in PICTURED})
    write_atomically(DOCS / "leaderboard.png", rendered(picture, "png"))


if __name__ == "__main__":
    main(sys.argv[1:] or AGENT_NAMES)
