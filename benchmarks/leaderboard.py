"""The committed leaderboard, and the README's summary of it: ``make leaderboard``.

Names of agents or of scenarios as arguments score only those again, and ``publish`` none.
"""

import io
import sys
from collections.abc import Sequence

import gymnasium as gym
from documents import DOCS, ROOT, splice, table
from joblib import Parallel, delayed
from PIL import Image

from aoi_agents import AGENT_NAMES, make
from aoi_agents.leaderboard.comparison import Comparison
from aoi_agents.leaderboard.named_agents import DEFAULT_AGENTS, NamedAgent
from aoi_agents.report import formats
from aoi_agents.report.plotting import FigureChoice, Plotter
from aoi_agents.report.tables import overall_table
from aoi_agents.results.file import FILE_NAME, Results, Row
from aoi_agents.results.standings import standings
from aoi_agents.results.variation import variants
from aoi_agents.support.drawing import rendered
from aoi_gym import SCENARIO_NAMES, Scenario
from aoi_gym.catalog import BUILT_IN
from aoi_gym.support.files import write_atomically

SLOTS, SEED = 2_000_000, 0
SCHEDULERS = ("ppo", "dqn", "lagrange", "whittle", "no-buffer")
PROTOCOLS = ("recency-backoff", "ipra", "slot-keeping", "rr-one")
HEADLINE = (
    ("pair-mixed", "cell-10", "cell-50", "bursty-20", "polled-10", "fading-10", "square-10"),
    ("ppo", "lagrange", "whittle", "recency-backoff", "ipra", "rr-one"),
)
ON_MODELS = ("ppo", "dqn", "lagrange", "whittle", "myopic", "max-age", "rr-one")
WITH_ENERGY = [name for name in SCENARIO_NAMES if "energy_budget" in BUILT_IN[name]]
WITH_MODELS = [
    name
    for name in SCENARIO_NAMES
    if "terminal_model" in BUILT_IN[name] and name not in WITH_ENERGY
]
PICTURED = ("cell-10", "deadline-10")


def score(name: str, agents: Sequence[str]) -> Results:
    named_agents = [NamedAgent(agent, agent, required=False) for agent in agents]
    comparison = Comparison(variants([Scenario.load(name)], None), named_agents, SLOTS, SEED, None)
    comparison.play()
    assert not comparison.results.missing, comparison.results.missing
    return comparison.results


def _gap(row: Row | None, best: float) -> str:
    if row is None or row["drifting"] or "capped" in row:
        return "" if row is None else "drifts" if row["drifting"] else "capped"
    assert not row.get("over_budget"), row
    text = f"{row['gap']:z.{1 if row['gap'] < 100 else 0}f}"
    return f"**{text}**" if text == f"{best:z.1f}" else text


def gaps_table(
    results: Results,
    scenarios: Sequence[str],
    agents: Sequence[str],
    last_columns: Sequence[str] = ("Gaps within", "Optimum"),
) -> str:
    lines = []
    for name in scenarios:
        rows = {row["agent"]: row for row in results.rows if row["scenario"] == name}
        best, lagrange = min(rows[x]["gap"] for x in agents if x in rows), rows["lagrange"]
        is_solved = lagrange["gap_to"] == "optimum"
        shown = [rows[x] for x in agents if x in rows and "capped" not in rows[x]]
        widest = max(row["gap_ci95"] for row in shown if not row["drifting"])
        value = f"{lagrange['yardstick']:.{3 if lagrange['mean_cost'] >= 1 else 4}f}"
        more = {
            "Above the": lagrange["gap_to"],
            "Gaps within": f"± {widest:.2f}",
            "Optimum": "≥ " * (not is_solved) + value,
        }
        gaps = (_gap(rows.get(x), best) for x in agents)
        lines.append([f"`{name}`", *gaps, *(more[column] for column in last_columns)])
    return table(["Scenario", *agents, *last_columns], lines)


def animation() -> bytes:
    """The env's own pictures of ALOHA, with which a terminal sends only what is new."""
    scenario = Scenario(2, 0.2, success_prob=0.85)
    env = gym.make("AoI-MAC-v0", scenario=scenario, access="random", render_mode="rgb_array")
    agent, observation, frames = make("aloha", scenario, p=0.6), env.reset(seed=1)[0], []
    for _ in range(59):
        observation = env.step(agent.predict(observation)[0])[0]
        frames.append(Image.fromarray(env.render()))
    frames = frames[20:]  # so that a viewer which shows only the first has a sawtooth too
    palette, content = frames[-1].quantize(128), io.BytesIO()
    first, *rest = (each.quantize(palette=palette, dither=Image.Dither.NONE) for each in frames)
    times = [120] * len(rest) + [2500]  # milliseconds
    first.save(content, "GIF", save_all=True, append_images=rest, duration=times, loop=0)
    return content.getvalue()


def publish(results: Results) -> None:
    ranked, page = standings(results), DOCS / "leaderboard.md"
    built_in = {
        name: ranked[name] for name in SCENARIO_NAMES if name not in WITH_MODELS + WITH_ENERGY
    }
    splice(page, "gaps", gaps_table(results, list(built_in), SCHEDULERS))
    splice(page, "protocols", gaps_table(results, list(built_in), PROTOCOLS, ["Gaps within"]))
    splice(page, "overall", formats.markdown_table(overall_table(built_in, results)))
    splice(page, "models", gaps_table(results, WITH_MODELS, ON_MODELS))
    splice(page, "energy", gaps_table(results, WITH_ENERGY, ON_MODELS))
    splice(ROOT / "README.md", "headline", gaps_table(results, *HEADLINE, ["Above the"]))
    pictured = {name: [e for e in ranked[name] if e.name in DEFAULT_AGENTS] for name in PICTURED}
    picture = Plotter(results, pictured).gaps(FigureChoice())
    write_atomically(DOCS / "leaderboard.png", rendered(picture, "png"))
    write_atomically(DOCS / "sawtooth.gif", animation())


def main(names: Sequence[str]) -> None:
    agents = [each for each in AGENT_NAMES if each in names] or AGENT_NAMES
    scenarios = [each for each in SCENARIO_NAMES if each in names] or SCENARIO_NAMES
    results = Results.read(DOCS) if names else Results()
    results.rows = [
        x for x in results.rows if not (x["agent"] in agents and x["scenario"] in scenarios)
    ]
    largest_first = sorted(scenarios, key=lambda name: -Scenario.load(name).n_terminals)
    for part in Parallel(-1, batch_size=1)(delayed(score)(name, agents) for name in largest_first):
        results.extend(part)
    order = (*SCENARIO_NAMES, *AGENT_NAMES).index
    results.rows.sort(key=lambda row: (order(row["scenario"]), order(row["agent"])))
    results.write(DOCS / FILE_NAME)
    publish(Results.read(DOCS))


if __name__ == "__main__":
    publish(Results.read(DOCS)) if sys.argv[1:] == ["publish"] else main(sys.argv[1:])
