"""The docs' studies of learning, of the intervals and of the solver's reach: ``make studies``.

Trainings go to ``runs/studies``, where finished ones are kept and interrupted ones resume.
"""

import itertools
import sys
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from documents import DOCS, ROOT, splice, table
from joblib import Parallel, delayed
from retrain import CONTENTION_SCENARIOS, finished_run

from aoi_agents import Estimate, TooLargeError, evaluate, make, solve
from aoi_agents.evaluation.plan import default_warmup
from aoi_agents.learning.runs import ALGORITHMS
from aoi_agents.learning.training.curves import learning_curves
from aoi_agents.learning.training.mixture import draw_scenario
from aoi_agents.loading import SHIPPED
from aoi_agents.solvers.optimum.base.problem import BaseJointProblem
from aoi_agents.solvers.optimum.limits import Limits
from aoi_agents.support.drawing import rendered
from aoi_gym import Scenario
from aoi_gym.support.files import write_atomically

PAGE = DOCS / "learning.md"
SEEDS = range(5)
COVERAGE_SEEDS = range(1000, 1300)  # the test of coverage has others
UNSEEN_SEED = 2028  # Training draws from 62-bit hashes; 556, 2026 and 2027 guided the design.
SMALL = {
    "hidden packets": Scenario(None, [0.5, 0.8], 0.9, sees_packets=False),
    "a battery": Scenario(2, 1, 0.8, harvest_rate=0.4, battery=2),
    "a deadline": Scenario(3, 0.5, 0.8, deadline=3),
}


def above(rival: str, agent: object, slots: int = 10**6, **options: int) -> Estimate:
    scores = [evaluate(x, agent.scenario, slots, **options) for x in (agent, rival)]
    return scores[0].percent_above(scores[1])


def percent(value: Estimate) -> str:
    return f"{value.mean:+z.2f} ± {value.ci95:.2f}"


def in_parallel(work: object, items: list[tuple]) -> list:
    return Parallel(-1, batch_size=1)(delayed(work)(*item) for item in items)


def _train(algo: str, policy: str, seed: int, name: str, rival: str) -> tuple:
    scenario = SMALL.get(name) or Scenario.load(name)
    folder = Path("runs/studies", f"{name}-{algo}-{policy}-{seed}".replace(" ", "-"))
    if (policy, seed) == ("terminal", 0) and name not in SMALL:
        folder = SHIPPED / name / algo  # which is that very run
    else:
        finished_run(folder, algo=algo, scenario=scenario, seed=seed, policy=policy)
    agent = make(folder, scenario)
    return agent.run, above(rival, agent)


def _rows(trained: list[tuple], width: int) -> list[list[str]]:
    return [
        [f"`{trained[first][0].label}`", *(percent(gap) for _, gap in trained[first:][:width])]
        for first in range(0, len(trained), width)
    ]


def seeds() -> None:
    methods = [(algo, policy) for policy in ("terminal", "mlp") for algo in ALGORITHMS]
    trained = in_parallel(
        _train, [(*x, seed, "cell-10", "whittle") for x in methods for seed in SEEDS]
    )
    columns = ["Policy", *(f"Seed {seed}" for seed in SEEDS)]
    splice(PAGE, "seeds", table(columns, _rows(trained, len(SEEDS))))
    figure = learning_curves("cell-10", [(run.label, run.curve) for run, _ in trained])
    write_atomically(DOCS / "learning.png", rendered(figure, "png"))


def extended_seeds() -> None:
    cases = list(itertools.product(("deadline-10", "factory-24"), ALGORITHMS))
    grid = [(algo, "terminal", seed, name, "lagrange") for name, algo in cases for seed in range(3)]
    rows = zip(cases, _rows(in_parallel(_train, grid), 3), strict=True)
    columns = ["Scenario", "Policy", "Seed 0", "Seed 1", "Seed 2"]
    splice(
        PAGE, "extended seeds", table(columns, [[f"`{x[0]}`", *row] for x, row in rows], texts=2)
    )


def small() -> None:
    grid = [(algo, "terminal", 0, name, "optimal") for name in SMALL for algo in ALGORITHMS]
    gaps = iter(percent(gap) for _, gap in in_parallel(_train, grid))
    rows = [
        [name, next(gaps), next(gaps), percent(above("optimal", make("lagrange", scenario)))]
        for name, scenario in SMALL.items()
    ]
    splice(PAGE, "small", table(["Case", "`ppo`", "`dqn`", "`lagrange`"], rows))


def _span(values: tuple | None) -> str:
    ends = sorted({f"{end(values):.2g}" for end in (min, max)}, key=float) if values else ["-"]
    return " to ".join(ends)


def _unseen(scenario: Scenario) -> list:
    settling = default_warmup(scenario) // 5
    slots = 60_000 if min(scenario.success_prob) == 1 else 10**6  # losses weaken the pairing
    few = {"slots": slots, "replications": 8, "warmup": settling, "stagger": settling // 4}
    options = few if scenario.n_terminals > 100 else {"slots": 300_000, "replications": 32}
    gap = above("whittle", make("generalist", scenario), **options)
    fields = (scenario.arrival_rate, scenario.success_prob, scenario.weight, scenario.burst_length)
    return [scenario.n_terminals, *map(_span, fields), percent(gap)]


def generalist() -> None:
    rng = np.random.default_rng(UNSEEN_SEED)
    drawn = [(draw_scenario(rng, round(count)),) for count in np.geomspace(2, 500, 20)]
    columns = ["Terminals", "Rate", "Success", "Weight", "Burst", "Above whittle (%)"]
    splice(PAGE, "generalist", table(columns, in_parallel(_unseen, drawn[::-1])[::-1], texts=0))


def _untrained(name: str) -> list:
    agent = make("ppo-backoff", name)
    for weights in agent.actor.layers[-1].parameters():
        weights.data.zero_()  # as before training: every turn is taken with probability 1/2
    return [f"`{name}`", percent(above("whittle", agent, 500_000))]


def turns() -> None:
    rows = in_parallel(_untrained, [(name,) for name in CONTENTION_SCENARIOS])
    splice(DOCS / "decentralized.md", "turns", table(["Scenario", "Untrained"], rows))


def _above_whittle(agent: str, name: str, loss: float) -> Estimate | None:
    with warnings.catch_warnings(action="ignore"):
        scores = [
            evaluate(x, Scenario.load(name, feedback_loss=loss), 500_000)
            for x in (agent, "whittle")
        ]
    return None if scores[0].drifting else scores[0].percent_above(scores[1])


def lost_feedback() -> None:
    agents = ("index-backoff", "ppo-backoff", "recency-backoff", "ppo-contend", "ipra")
    # IPRA hears nothing, and so is the same at any loss.
    cases = [(x, loss) for x in agents for loss in ((0.05,) if x == "ipra" else (0, 0.05, 0.2))]
    grid = [(agent, name, loss) for agent, loss in cases for name in CONTENTION_SCENARIOS]
    gaps, rows = iter(in_parallel(_above_whittle, grid)), []
    for agent, loss in cases:
        own = list(itertools.islice(gaps, len(CONTENTION_SCENARIOS)))
        mean = "-" if None in own else f"{np.mean([gap.mean for gap in own]):+.1f}"
        cells = ["drifts" if gap is None else f"{gap.mean:+.1f} ± {gap.ci95:.1f}" for gap in own]
        rows.append([f"`{agent}`", "any" if agent == "ipra" else f"{loss:g}", *cells, mean])
    columns = ["Protocol", "Loss", *(f"`{name}`" for name in CONTENTION_SCENARIOS), "Mean"]
    splice(DOCS / "decentralized.md", "lost feedback", table(columns, rows))


def _coverage(number: int) -> tuple:
    sys.path.append(str(ROOT / "tests"))
    from coverage_cases import CASES, measure

    with warnings.catch_warnings(action="ignore"):
        return measure(CASES[number], COVERAGE_SEEDS)


def coverage() -> None:
    sys.path.append(str(ROOT / "tests"))
    from coverage_cases import CASES

    shares = np.array(in_parallel(_coverage, [(number,) for number in range(len(CASES))]))
    families = np.array([case.kind for case in CASES])
    groups = {name: shares[families == name] for name in dict.fromkeys(families)}
    groups["**All**"] = shares
    rows = [
        [
            name,
            len(own),
            f"{own[:, 2].mean():.0%}",
            f"{own[:, 0].mean():.1%}",
            f"{own[:, 0].min():.1%}",
            f"{own[:, 1].mean():.2%}",
        ]
        for name, own in groups.items()
    ]
    columns = [
        "Agent",
        "Scenarios",
        "With control variates",
        "Covered",
        "In the worst scenario",
        "False drift",
    ]
    splice(DOCS / "scoring.md", "coverage", table(columns, rows))


def reach() -> None:
    rates = (0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.8)
    rows = [
        [f"{memory} GB", success, *(_most_terminals(rate, success, memory) for rate in rates)]
        for memory in (1, 8)
        for success in (1, 0.8)
    ]
    columns = ["Memory", "Success", *(f"Rate {rate:g}" for rate in rates)]
    splice(DOCS / "exact.md", "reach", table(columns, rows))


def _most_terminals(rate: float, success: float, memory_gb: float) -> int:
    def holds(check: Callable[[Scenario], bool], count: int) -> bool:
        try:
            return check(Scenario(count, rate, success))
        except TooLargeError:
            return False

    def is_accepted(scenario: Scenario) -> bool:
        BaseJointProblem(scenario, Limits(1e-3, memory_gb, 1)).require_room()
        return True

    count = next(n for n in range(1, 99) if not holds(is_accepted, n + 1))
    while memory_gb == 1 and not holds(lambda x: solve(x, 1e-3, memory_gb).error <= 1e-3, count):
        count -= 1
    return count


if __name__ == "__main__":
    studies = {
        study.__name__: study
        for study in (
            seeds,
            extended_seeds,
            small,
            generalist,
            turns,
            lost_feedback,
            coverage,
            reach,
        )
    }
    for name in sys.argv[1:] or studies:
        studies[name]()
