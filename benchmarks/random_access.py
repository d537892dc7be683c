"""The tables of the docs' page on slotted random access. ``make studies`` runs it.

Names of its studies as arguments run only those.
"""

import itertools
import sys
import warnings
from pathlib import Path

import numpy as np
from documents import DOCS, splice, table
from retrain import CONTENTION_SCENARIOS, finished_run
from studies import SEEDS, in_parallel

from aoi_agents import Score, evaluate, make
from aoi_agents.baselines.contention.slot_keeping import ITEMS, WINDOW
from aoi_agents.evaluation.rollout import Rollout
from aoi_agents.loading import SHIPPED
from aoi_gym import Scenario

PAGE = DOCS / "random-access.md"
PUBLISHED = {"p": 4.69, "threshold": 2.2}  # over N and times N


def _scored(agent: object, scenario: object, **options: object) -> Score:
    with warnings.catch_warnings(action="ignore"):
        return evaluate(agent, scenario, **options)


def _mean(score: Score) -> str:
    return "drifts" if score.drifting else f"{score.mean_aoi:.2f} ± {score.ci95:.2f}"


def _above(score: Score, rival: Score) -> str:
    return "drifts" if score.drifting else "{:+z.1f} ± {:.1f}".format(*score.percent_above(rival))


def _slots_to_settle(scenario: Scenario) -> float:
    """Return the mean slot, over 500 cold starts, by which every terminal first keeps a slot."""
    rollout = Rollout(make("slot-keeping", scenario), scenario, 0, 500)
    is_seeking, total = np.ones(500, bool), 0.0
    while is_seeking.any():
        total += is_seeking.mean()
        rollout.run(1)
        is_seeking &= rollout.policy_state.memory[WINDOW::ITEMS].any(axis=0)
    return total


def _keeping(name: str, success: float) -> list:
    scenario = Scenario.load(name, success_prob=success)
    count, in_turn = scenario.n_terminals, _scored("rr-one", scenario)
    believed = [count, round(1.25 * count), int(0.75 * count)]
    right, *wrong = (_scored(f"slot-keeping:terminals={n}", scenario) for n in believed)
    settling = f"{_slots_to_settle(scenario) / count**2:.2f}"
    others = [*wrong, _scored("threshold-aloha", scenario), _scored("aloha", scenario)]
    return [
        f"`{name}`",
        success,
        _above(right, in_turn),
        settling,
        _mean(right),
        *map(_mean, others),
    ]


def keeping() -> None:
    rows = in_parallel(_keeping, list(itertools.product(CONTENTION_SCENARIOS, (1, 0.8))))
    columns = ["Scenario", "Success", "Above `rr-one` (%)", "Settles in (N²)", "Mean AoI"]
    columns += ["N too high", "N too low", "`threshold-aloha`", "`aloha`"]
    splice(PAGE, "keeping", table(columns, rows))


_BY_LOAD = ("threshold-aloha", "slot-keeping", "group-polling", "whittle")


def _at_load(count: int, load: float) -> list:
    in_turn, *others = (_scored(x, Scenario(count, load / count)) for x in ("rr-one", *_BY_LOAD))
    return [count, load, _mean(in_turn), *(_above(each, in_turn) for each in others)]


def loads() -> None:
    grid = itertools.product((10, 50), (0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 1, 1.5, 3))
    columns = ["N", "Load", "`rr-one`'s AoI", *(f"`{name}`" for name in _BY_LOAD)]
    splice(PAGE, "loads", table(columns, in_parallel(_at_load, list(grid)), texts=0))


def _learned(name: str, seed: int) -> tuple[Score, float]:
    folder = SHIPPED / name / "ppo-random"  # which is seed 0
    if seed:
        folder = Path("runs/studies", f"{name}-ppo-random-{seed}")
        finished_run(folder, algo="ppo", scenario=name, seed=seed, access="random")
    agent = make(folder, name)
    return _scored(agent, name), agent.run.seconds


def learned() -> None:
    seeds = {x: SEEDS if x in ("cell-10", "cell-20") else [0] for x in CONTENTION_SCENARIOS}
    found = iter(in_parallel(_learned, [(name, seed) for name in seeds for seed in seeds[name]]))
    rows = []
    for name, own in seeds.items():
        scores, seconds = zip(*itertools.islice(found, len(own)), strict=True)
        gaps = [_above(score, _scored("rr-one", name)) for score in scores]
        rival = _above(_scored("threshold-aloha", name), _scored("rr-one", name))
        rows.append([f"`{name}`", *gaps, *[""] * (5 - len(gaps)), rival, f"{max(seconds):.0f} s"])
    columns = ["Scenario", *(f"Seed {seed}" for seed in SEEDS), "`threshold-aloha`", "Training"]
    splice(PAGE, "learned", table(columns, rows))


def published() -> None:
    count = 500
    scenario, rows = Scenario(count, 1), []
    given = {"p": PUBLISHED["p"] / count, "threshold": PUBLISHED["threshold"] * count}
    spread = np.c_[np.ones(count), np.linspace(0, 2.7 * count, count).round()]
    for name, parameters in {"Published": given, "Tuned": {}}.items():
        agent = make("threshold-aloha", scenario, **parameters)
        p, threshold = agent.parameters.values()
        scores = [_scored(agent, scenario, start=start) for start in (None, spread)]
        cells = [
            f"{x.mean_aoi / count:.3f} ± {x.ci95 / count:.3f}" + ", drifts" * x.drifting
            for x in scores
        ]
        rows.append([name, f"{p * count:.2f}", f"{threshold / count:.2f}", *cells])
    columns = [
        "Parameters",
        "p N",
        "threshold / N",
        "AoI / N, from a cold start",
        "From spread ages",
    ]
    splice(PAGE, "published", table(columns, rows))


if __name__ == "__main__":
    studies = {study.__name__: study for study in (keeping, loads, learned, published)}
    for name in sys.argv[1:] or studies:
        studies[name]()
