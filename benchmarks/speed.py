"""Every speed and memory figure of the docs, as ratios measured side by side: ``make bench``.

Each case runs in a process of its own, on the cores that it names, so that its peak memory is its
own. Run it on an idle machine.
"""

import contextlib
import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import first_release
import gymnasium as gym
import numpy as np
import plain_solvers
from documents import DOCS, splice, table
from measuring import peak_megabytes, seconds, side_by_side, uncached
from workloads import bound_and_indices, evaluating, playing, solving, stepping, unlike_terminals

import aoi_agents
from aoi_agents.hindsight.bound import Hindsight
from aoi_agents.support.progress import Task
from aoi_agents.theory.bound import relax
from aoi_gym import SCENARIO_NAMES, Scenario, Trace

Line = tuple[str, str, str, bool]  # the work, the target, what was measured, and whether it is met
CASES: dict[str, tuple[Callable[[], list[Line]], int]] = {}


def case(cores: int = 1) -> Callable:
    def register(measure: Callable[[], list[Line]]) -> Callable:
        CASES[measure.__name__] = measure, cores
        return measure

    return register


def digits(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}"


def faster(work: str, target: float, ours: float, theirs: float, unit: str) -> Line:
    detail = f"{theirs / ours:.3g} times ({digits(ours)} against {digits(theirs)} {unit})"
    return work, f"{target:g} times", detail, theirs / ours >= target


@case()
def single_env() -> list[Line]:
    ours, theirs = side_by_side(playing("AoI-MAC-v0"), playing("CartPole-v1"))
    return [faster("`gym.make` step, beside CartPole's", 2, ours * 20, theirs * 20, "µs")]


@case()
def vector_env() -> list[Line]:
    envs = [gym.make_vec(name, 1024) for name in ("AoI-MAC-v0", "CartPole-v1")]
    actions = [np.array([env.action_space.sample() for _ in range(2002)]) for env in envs]
    ours, theirs = (each / 2002e-6 for each in side_by_side(*map(stepping, envs, actions)))
    return [faster("`gym.make_vec`, 1,024 envs, beside CartPole's", 2.5, ours, theirs, "µs")]


@case()
def sb3_vec_env() -> list[Line]:
    from stable_baselines3.common.vec_env import DummyVecEnv

    envs = aoi_agents.AoIVecEnv(256), DummyVecEnv([lambda: gym.make("AoI-MAC-v0")] * 256)
    actions = np.random.default_rng(0).integers(10, size=(1000, 256))
    ours, theirs = side_by_side(*(stepping(env, actions) for env in envs), rounds=5)
    return [
        faster("`AoIVecEnv`, 256 envs, beside `DummyVecEnv`", 30, ours * 1e3, theirs * 1e3, "µs")
    ]


@case()
def evaluation() -> list[Line]:
    rng, numbers = np.random.default_rng(0), np.empty(10_000)
    ours, theirs = side_by_side(
        evaluating("cell-50", 2_000_000),
        lambda: [rng.random(out=numbers) for _ in range(10_000)],
    )
    detail = f"{ours / theirs:.2f} of its time ({ours * 10:.2f} against {theirs * 10:.2f} ns)"
    work = "`evaluate` on `cell-50`, per terminal and slot, beside `Generator.random`"
    return [(work, "at most 1.5", detail, ours <= 1.5 * theirs)]


@aoi_agents.ranking_agent
def own_index(terminal):
    return terminal.weight * terminal.d / terminal.a


@case()
def own_ranking() -> list[Line]:
    lines = []
    for name in ("cell-10", "cell-50"):
        works = (partial(aoi_agents.evaluate, agent, name) for agent in (own_index, "whittle"))
        ours, theirs = side_by_side(*works)
        detail = f"{ours / theirs:.2f} of its time ({ours * 1e3:.0f} against {theirs * 1e3:.0f} ms)"
        lines.append(
            (
                f"a `ranking_agent` on `{name}`, beside whittle",
                "at most 2",
                detail,
                ours <= 2 * theirs,
            )
        )
    return lines


@case()
def learned_policies() -> list[Line]:
    lines = []
    for name in ("cell-10", "cell-50"):
        agents = [aoi_agents.make(agent, name) for agent in ("whittle", "ppo", "dqn")]
        whittle, *ours = side_by_side(*(partial(aoi_agents.evaluate, x) for x in agents), rounds=3)
        detail = "{:.1f} and {:.1f} times its time".format(*np.divide(ours, whittle))
        work = f"`evaluate` of `ppo` and of `dqn` on `{name}`, beside whittle"
        lines.append((work, "at most 10", detail, max(ours) <= 10 * whittle))
    return lines


def evaluate_half(_: int) -> None:
    evaluating("cell-50", 5 * 10**6)()


@case(cores=2)
def two_cores() -> list[Line]:
    """Two processes that share nothing show what the machine's cores can give."""
    with multiprocessing.Pool(2) as pool:
        two, one, apart = side_by_side(
            *(evaluating("cell-50", 10**7, threads) for threads in (2, 1)),
            lambda: pool.map(evaluate_half, range(2), chunksize=1),
        )
    *line, met = faster("the same on two cores, beside one", 1.7, two, one, "s")
    line[2] += f"; two separate processes gain {one / apart:.2f}"
    return [(*line, met)]


@case()
def scaling() -> list[Line]:
    sizes = (100, 1000, 10_000)
    times = side_by_side(*(evaluating(Scenario(n, 0.1), 10**9 // n) for n in sizes), rounds=3)
    detail = f"{max(times) / min(times):.2f} ({', '.join(f'{each:.2f}' for each in times)} ns)"
    work = "time per terminal and slot at 100, 1,000 and 10,000 terminals"
    return [(work, "within 1.5", detail, max(times) <= 1.5 * min(times))]


@case()
def memory_over_slots() -> list[Line]:
    peaks = []
    for slots in (10**5, 10**5, 10**8):
        evaluating("cell-10", slots)()
        peaks.append(peak_megabytes())
    ratio = peaks[2] / peaks[1]
    return [("peak memory at 10^8 slots, beside 10^5", "no growth", f"{ratio:.2f}", ratio < 1.02)]


@case(cores=2)
def solver_beside_numpy() -> list[Line]:
    solution = aoi_agents.solve("trio")
    found: list[float] = []
    cap = solution.caps[0]
    (ours,) = side_by_side(uncached(lambda: aoi_agents.solve("trio")), rounds=5)
    theirs = seconds(lambda: found.append(plain_solvers.dense_optimum(3, 0.5, cap, 1e-4)))
    *line, met = faster("`solve` on `trio`, beside plain NumPy", 10, ours, theirs, "s")
    line[2] += f"; optima {solution.mean_aoi:.5f} and {found[0]:.5f}"
    return [(*line, met and abs(solution.mean_aoi - found[0]) < 2e-4)]


@case(cores=2)
def solver_beside_mdpsolver() -> list[Line]:
    scenario = Scenario(2, 0.15)
    solution = aoi_agents.solve(scenario)
    (ours,) = side_by_side(uncached(lambda: aoi_agents.solve(scenario)), rounds=5)
    optimum, theirs = plain_solvers.mdpsolver_optimum(0.15, solution.caps[0], 1e-4)
    *line, met = faster("`solve` on a pair at rate 0.15, beside `mdpsolver`", 10, ours, theirs, "s")
    line[2] += f"; optima {solution.mean_aoi:.5f} and {optimum:.5f}"
    return [(*line, met and abs(solution.mean_aoi - optimum) < 1e-4)]


def within(work: str, limit: float, run: Callable[[], object]) -> Line:
    taken = seconds(uncached(run))
    return work, f"{limit} s", f"{taken:.1f} s", taken < limit and peak_megabytes() < 8000


@case(cores=2)
def large_problems() -> list[Line]:
    uncached(solving(Scenario(2, 0.8)))()
    return [
        within(f"`solve`, {n} terminals at rate {r}, to 1e-3", 600, solving(Scenario(n, r)))
        for n, r in ((3, 0.1), (4, 0.5), (5, 0.8))
    ]


@case(cores=2)
def bound_and_tables() -> list[Line]:
    bound_and_indices(Scenario(2, 0.5, 0.77))()
    kinds = [[0.005, 0.05, 0.3, 0.6], [1, 0.5, 0.8, 0.9], [1, 2, 1, 4], [None, None, 5, 3]]
    few = Scenario(None, *(values * 250 for values in kinds))
    return [
        within("bound and index tables, 1,000 terminals of 4 kinds", 60, bound_and_indices(few)),
        within(
            "bound and index tables, 50 that all differ",
            60,
            bound_and_indices(unlike_terminals(50)),
        ),
    ]


@case(cores=2)
def tight_bounds() -> list[Line]:
    uncached(partial(aoi_agents.tight_bound, "trio", seconds=1))()
    return [
        within(f"`tight_bound` on `{name}`", limit, partial(aoi_agents.tight_bound, name))
        for name, limit in (("cell-10", 20), ("cell-50", 120))
    ]


@case()
def memory_over_paths() -> list[Line]:
    hindsight, peaks = Hindsight(Scenario.load("cell-10"), 0, 10), []
    coefficients = hindsight.coefficients(Task("", 1, False))
    for paths in (4, 4, 100):
        hindsight.bounds(coefficients, 2000, paths, Task("", 1, False))
        peaks.append(peak_megabytes())
    ratio = peaks[2] / peaks[1]
    work = "`tight_bound`'s peak memory after 100 paths, beside 4"
    return [(work, "no growth", f"{ratio:.2f}", ratio < 1.02)]


@case()
def control_variates() -> list[Line]:
    lines = []
    for name, target in (("cell-10", 2), ("sparse-10", 8), ("bursty-10", 10)):
        agent = aoi_agents.make("whittle", name)
        works = [partial(aoi_agents.evaluate, agent, control_variates=x) for x in (True, False)]
        ours, plain = side_by_side(*works)
        widths = [np.mean([work(seed=seed).ci95 for seed in range(10)]) for work in works]
        narrower = widths[1] / widths[0]
        lines.append(
            (
                f"control variates for whittle on `{name}`, beside the plain mean",
                f"{target} times narrower, in at most twice the time",
                f"{narrower:.1f} times narrower, in {ours / plain:.2f} of its time",
                narrower >= target and ours <= 2 * plain,
            )
        )
    return lines


WIDE = [name for name in SCENARIO_NAMES if Scenario.load(name).features]


@case()
def wider_model() -> list[Line]:
    names = ["cell-10", *WIDE]
    sizes = np.array([Scenario.load(name).n_terminals for name in names])
    times = side_by_side(*(evaluating(name, 10**6) for name in names), rounds=7) / sizes
    ratios = dict(zip(WIDE, times[1:] / times[0], strict=True))
    worst = max(ratios, key=ratios.get)
    detail = f"{min(ratios.values()):.2f} to {ratios[worst]:.2f} (`{worst}`) of its time"
    work = "`evaluate` on the scenarios with features, per terminal and slot, beside `cell-10`"
    return [(work, "at most 4", detail, ratios[worst] <= 4)]


@case(cores=2)
def wider_tables() -> list[Line]:
    def tables(name: str) -> None:
        relax.cache_clear()
        aoi_agents.make("lagrange", name, price=relax(Scenario.load(name)).price)
        with contextlib.suppress(aoi_agents.NotIndexableError):
            aoi_agents.make("whittle-exact", name)

    for name in ("channels-30", "deadline-10"):  # so that the kernels are loaded
        uncached(partial(tables, name))()
    times = {name: seconds(uncached(partial(tables, name))) for name in WIDE}
    worst = max(times, key=times.get)
    work = "bound, `lagrange`'s tables and index tables, on each scenario with features"
    return [(work, "30 s", f"at most {times[worst]:.1f} s (`{worst}`)", times[worst] < 30)]


@case()
def beside_first_release() -> list[Line]:
    return [
        (
            f"{name}, beside the first release",
            "at most 1.1",
            f"{ratio:.2f} of its time",
            ratio <= 1.1,
        )
        for name, ratio in first_release.time_ratios()
    ]


@case()
def long_log() -> list[Line]:
    rng, peaks = np.random.default_rng(0), []
    for span in (10**7, 10**13):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "log.csv")
            with path.open("w") as file:
                file.write("time,terminal\n")
                for _ in range(100):
                    rows = rng.integers([span, 50], size=(100_000, 2)).tolist()
                    file.writelines(f"{slot},node{name}\n" for slot, name in rows)
            taken = seconds(lambda path=path: Scenario(trace=Trace(path)))
        peaks.append(peak_megabytes())
    work = "peak memory of a log of 10^7 rows over 10^13 slots, beside 10^7"
    ratio = peaks[1] / peaks[0]
    return [(work, "no growth", f"{ratio:.2f} (loads in {taken:.0f} s)", ratio < 1.3)]


@case()
def training() -> list[Line]:
    import time_to_learn  # and with it torch, which would count in every case's memory

    ours = {algo: time_to_learn.ours(algo) for algo in ("ppo", "dqn")}
    cap = time_to_learn.STOCK_CAP * max(seconds for seconds, _ in ours.values())
    theirs, their_gap = time_to_learn.stock_ppo(cap)
    stock = f"{theirs:.0f} s" + " without reaching it" * (their_gap > time_to_learn.GOAL)
    return [
        (
            f"time for {algo.upper()} to come within {time_to_learn.GOAL}% of whittle on "
            "`cell-10`, beside stock PPO",
            "10 times",
            f"{'over ' * (their_gap > time_to_learn.GOAL)}{theirs / taken:.3g} times "
            f"({taken:.1f} s to {gap:+.2f}%, against {stock}, at {their_gap:+.1f}%)",
            gap <= time_to_learn.GOAL and theirs >= 10 * taken,
        )
        for algo, (taken, gap) in ours.items()
    ]


def run_here(name: str) -> None:
    measure, cores = CASES[name]
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    os.environ["AOI_GYM_THREADS"] = str(cores)
    print(json.dumps([measure(), peak_megabytes()], default=bool))


def main(names: list[str]) -> int:
    """Print the named cases, or all, in which case the docs get the table. Fails on a miss."""
    rows = []
    for name in names or CASES:
        printed = subprocess.check_output([sys.executable, "-W", "ignore", __file__, "--", name])
        lines, peak = json.loads(printed.splitlines()[-1])
        for work, target, measured, met in lines:
            rows.append([work, target, measured, "yes" if met else "NO", f"{peak:,.0f} MB"])
            print(*rows[-1], sep=" | ", flush=True)
    if not names:
        columns = ["Work", "Target", "Measured", "Met", "Peak memory"]
        splice(DOCS / "speed.md", "speed", table(columns, rows, texts=4))
    return any("NO" in row for row in rows)


if __name__ == "__main__":
    sys.exit(run_here(sys.argv[2]) if sys.argv[1:2] == ["--"] else main(sys.argv[1:]))
