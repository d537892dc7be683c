"""What ``speed`` measures. Each case gives rows for one of the docs' tables."""

import multiprocessing
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import gymnasium as gym
import last_release
import numpy as np
import own_models
import plain_solvers
import workloads
from measuring import peak_megabytes, seconds, side_by_side, uncached
from workloads import bound_and_indices, evaluating, playing, solving, stepping, unlike_terminals

import aoi_agents
from aoi_agents.solvers.information_relaxation.bound import InformationRelaxation
from aoi_agents.solvers.relaxation.bound import rough_price
from aoi_agents.support.progress import Task
from aoi_gym import SCENARIO_NAMES, Scenario, Trace
from aoi_gym.catalog import BUILT_IN

COLUMNS = {
    "starting": ["From an empty cache", "Time"],
    "speed": ["Work", "Beside", "Time ratio", "Times"],
    "intervals": ["Scenario", "Width ratio", "Time ratio"],
    "large problems": ["Work", "Time", "Peak memory"],
    "models": ["Work", "Beside", "Ratio", "Measured"],
    "memory": ["Work", "Beside", "Memory ratio"],
    "special paths": ["Path", "Task", "Time ratio", "With and without"],
}
Rows = list[list[str]]
CASES: dict[str, tuple[Callable[[], Rows], str, int]] = {}
_BUILT_IN = [name for name in SCENARIO_NAMES if "terminal_model" not in BUILT_IN[name]]
_WITH_BUDGETS = [name for name in SCENARIO_NAMES if "energy_budget" in BUILT_IN[name]]
EXTENDED = [x for x in _BUILT_IN if Scenario.load(x).features and x not in _WITH_BUDGETS]


def case(section: str, cores: int = 1) -> Callable:
    def register(measure: Callable[[], Rows]) -> Callable:
        CASES[measure.__name__] = measure, section, cores
        return measure

    return register


def digits(value: float, count: int = 3) -> str:
    return f"{float(f'{value:.{count}g}'):,g}"


def ratio(value: float) -> str:
    return f"{value:.2f}" if value >= 0.1 else digits(value, 2)


def beside(work: str, rival: str, ours: float, theirs: float, unit: str = "s") -> list[str]:
    return [work, rival, ratio(ours / theirs), f"{digits(ours)} and {digits(theirs)} {unit}"]


@case("starting", cores=2)
def starting() -> Rows:
    starts = list(last_release.cold_starts())
    for name, now, then in starts:
        print(f"{name}, beside the last release: {ratio(now / then)}", file=sys.stderr)
    return [[name, f"{now:.1f} s"] for name, now, _ in starts]


@case("speed")
def single_env() -> Rows:
    ours, theirs = side_by_side(playing("AoI-MAC-v0"), playing("CartPole-v1"))
    return [beside("A step of `gym.make`", "CartPole's", ours * 20, theirs * 20, "µs")]


def _beside_cartpoles(work: str, scenario: str) -> Rows:
    envs = [gym.make_vec("AoI-MAC-v0", 1024, scenario=scenario), gym.make_vec("CartPole-v1", 1024)]
    actions = [np.array([env.action_space.sample() for _ in range(2002)]) for env in envs]
    ours, theirs = (each / 2002e-6 for each in side_by_side(*map(stepping, envs, actions)))
    return [beside(work, "CartPole's", ours, theirs, "µs")]


@case("speed")
def vector_env() -> Rows:
    return _beside_cartpoles("A step of `gym.make_vec`, 1,024 envs", "cell-10")


@case("speed")
def sb3_vec_env() -> Rows:
    from stable_baselines3.common.vec_env import DummyVecEnv

    envs = aoi_agents.AoIVecEnv(256), DummyVecEnv([lambda: gym.make("AoI-MAC-v0")] * 256)
    actions = np.random.default_rng(0).integers(10, size=(1000, 256))
    ours, theirs = side_by_side(*(stepping(env, actions) for env in envs), rounds=5)
    return [
        beside("A step of `AoIVecEnv`, 256 envs", "`DummyVecEnv`'s", ours * 1e3, theirs * 1e3, "µs")
    ]


@case("speed")
def evaluation() -> Rows:
    rng, numbers = np.random.default_rng(0), np.empty(10_000)
    ours, theirs = side_by_side(
        evaluating("cell-50", 2_000_000),
        lambda: [rng.random(out=numbers) for _ in range(10_000)],
    )
    work = "`evaluate` on `cell-50`, a terminal-slot"
    return [beside(work, "a random number from NumPy", ours * 10, theirs * 10, "ns")]


@case("speed")
def scaling() -> Rows:
    sizes = (100, 1000, 10_000)
    works = (evaluating(Scenario(n, 0.1), 10**9 // n) for n in sizes)
    fewest, *others = side_by_side(*works, rounds=3)
    return [
        beside(f"The same with {count:,} terminals", "100 terminals", taken, fewest, "ns")
        for count, taken in zip(sizes[1:], others, strict=True)
    ]


@case("speed")
def extended_terminals() -> Rows:
    names = ["cell-10", *EXTENDED]
    sizes = np.array([Scenario.load(name).n_terminals for name in names])
    plain, *times = side_by_side(*(evaluating(name, 10**6) for name in names), rounds=7) / sizes
    slowest, name = max(zip(times, EXTENDED, strict=True))
    work = f"The same on `{name}`, the slowest with features"
    return [beside(work, "`cell-10`", slowest * 1e3, plain * 1e3, "ns")]


def evaluate_half(_: int) -> None:
    evaluating("cell-50", 5 * 10**6)()


@case("speed", cores=2)
def two_cores() -> Rows:
    """Two processes that share nothing show what the machine's cores can give."""
    with multiprocessing.Pool(2) as pool:
        two, one, apart = side_by_side(
            *(evaluating("cell-50", 10**7, threads) for threads in (2, 1)),
            lambda: pool.map(evaluate_half, range(2), chunksize=1),
        )
    return [
        beside("`evaluate` on two threads", "one thread", two, one),
        beside("Half of it in each of two processes", "one thread", apart, one),
    ]


@aoi_agents.ranking_agent
def own_index(terminal):
    return terminal.weight * terminal.d / terminal.a


@case("speed")
def other_agents() -> Rows:
    rows, labels = [], ("a `ranking_agent`", "`ppo`", "`dqn`", "`slot-keeping`")
    for name in ("cell-10", "cell-50"):
        given = ("whittle", own_index, "ppo", "dqn", "slot-keeping")
        agents = [aoi_agents.make(agent, name) for agent in given]
        whittle, *others = side_by_side(
            *(partial(aoi_agents.evaluate, x) for x in agents), rounds=5
        )
        for label, taken in zip(labels, others, strict=True):
            rows.append(beside(f"`evaluate` of {label} on `{name}`", "`whittle`", taken, whittle))
    return rows


@case("speed")
def other_wrappers() -> Rows:
    import wrapped_envs  # and with it torch

    return [
        beside(
            f"`evaluate` behind {name}",
            "as many steps by hand",
            *side_by_side(*works, rounds=rounds),
        )
        for name, works, rounds in wrapped_envs.scored_and_stepped()
    ]


@case("speed", cores=2)
def solver_beside_numpy() -> Rows:
    solution = aoi_agents.solve("trio")
    found: list[float] = []
    cap = solution.caps[0]
    (ours,) = side_by_side(uncached(lambda: aoi_agents.solve("trio")), rounds=5)
    theirs = seconds(lambda: found.append(plain_solvers.dense_optimum(3, 0.5, cap, 1e-4)))
    assert abs(solution.mean_aoi - found[0]) < 2e-4, (solution, found)
    return [beside("`solve` on `trio`", "plain NumPy", ours, theirs)]


@case("speed", cores=2)
def solver_beside_mdpsolver() -> Rows:
    scenario = Scenario(2, 0.15)
    solution = aoi_agents.solve(scenario)
    (ours,) = side_by_side(uncached(lambda: aoi_agents.solve(scenario)), rounds=5)
    optimum, theirs = plain_solvers.mdpsolver_optimum(0.15, solution.caps[0], 1e-4)
    assert abs(solution.mean_aoi - optimum) < 1e-4, (solution, optimum)
    return [beside("`solve` on a pair at rate 0.15", "`mdpsolver`", ours, theirs)]


@case("speed")
def training() -> Rows:
    import time_to_learn  # and with it torch, which would count in every case's memory

    ours = {algo: time_to_learn.ours(algo) for algo in ("ppo", "dqn")}
    assert all(gap <= time_to_learn.GOAL for _, gap in ours.values()), ours
    theirs, gap = time_to_learn.stock_ppo(time_to_learn.STOCK_CAP * max(ours.values())[0])
    was_stopped = gap > time_to_learn.GOAL
    rows = []
    for algo, (taken, _) in ours.items():
        work = f"Training {algo.upper()} to within {time_to_learn.GOAL}% of whittle on `cell-10`"
        rows.append(
            beside(work, "stock PPO" + f", stopped at {gap:+.1f}%" * was_stopped, taken, theirs)
        )
        rows[-1][2] = "under " * was_stopped + rows[-1][2]
    return rows


@case("intervals")
def control_variates() -> Rows:
    rows = []
    for name in ("cell-10", "sparse-10", "bursty-10"):
        agent = aoi_agents.make("whittle", name)
        works = [partial(aoi_agents.evaluate, agent, control_variates=x) for x in (True, False)]
        ours, plain = side_by_side(*works)
        widths = [np.mean([work(seed=seed).ci95 for seed in range(10)]) for work in works]
        rows.append([f"`{name}`", ratio(widths[0] / widths[1]), ratio(ours / plain)])
    return rows


def timed(work: str, run: Callable[[], object]) -> list[str]:
    return [work, f"{seconds(uncached(run)):.1f} s"]


@case("large problems", cores=2)
def large_problems() -> Rows:
    uncached(solving(Scenario(2, 0.8)))()
    return [
        timed(f"`solve`, {n} terminals at rate {r}, to 1e-3", solving(Scenario(n, r)))
        for n, r in ((3, 0.1), (4, 0.5), (5, 0.8))
    ]


@case("large problems", cores=2)
def tight_bounds() -> Rows:
    uncached(partial(aoi_agents.tight_bound, "trio", seconds=1))()
    return [
        timed(f"`tight_bound` on `{name}`", partial(aoi_agents.tight_bound, name))
        for name in ("cell-10", "cell-50")
    ]


@case("large problems", cores=2)
def bound_and_tables() -> Rows:
    uncached(bound_and_indices(Scenario(2, 0.5, 0.77)))()  # so that the kernels are loaded
    few, unlike = workloads.few_classes(), unlike_terminals(50)
    return [
        timed(
            "`lower_bound` and index tables, 1,000 terminals of 4 classes", bound_and_indices(few)
        ),
        timed("The same for 50 that all differ", bound_and_indices(unlike)),
    ]


@case("large problems", cores=2)
def extended_tables() -> Rows:
    for name in ("channels-30", "deadline-10"):  # so that the kernels are loaded
        uncached(workloads.bound_and_all_tables(name, 1))()
    works = {x: workloads.bound_and_all_tables(x, rough_price(Scenario.load(x))) for x in EXTENDED}
    taken, name = max((seconds(uncached(work)), name) for name, work in works.items())
    return [
        [
            f"The same and `lagrange`'s tables on `{name}`, the slowest with features",
            f"{taken:.1f} s",
        ]
    ]


@case("large problems", cores=2)
def tables_under_budgets() -> Rows:
    works = {name: workloads.bound_and_all_tables(name, 50) for name in _WITH_BUDGETS}
    for work in works.values():  # so that the kernels are loaded
        uncached(work)()
    return [timed(f"The same on `{name}`", work) for name, work in works.items()]


@case("models")
def model_vector_env() -> Rows:
    return _beside_cartpoles("A step of 1,024 envs of `harq-10`", "harq-10")


@case("models")
def model_first_step() -> Rows:
    new, usual = own_models.first_steps()
    return [beside("A new model of 1,000 states, to its first step", "`cell-10`'s", new, usual)]


@case("models", cores=2)
def model_indices() -> Rows:
    work = "`whittle_indices` of `markov_channel`, 2,000 states"
    return [beside(work, "`markovianbandit`", *own_models.indices_beside_markovianbandit())]


@case("models", cores=2)
def many_model_indices() -> Rows:
    return [
        [f"The same of {name}, 50,000 states", "", "", f"{taken:.1f} s, {peak_megabytes():,.0f} MB"]
        for name, taken in own_models.many_indices()
    ]


@case("models")
def model_tables() -> Rows:
    small, large = map(own_models.table_building, (10**5, 10**6))
    return [
        beside("Building a table of 10^6 states", "10^5 states", large[0], small[0]),
        beside("Its memory", "10^5 states", large[1], small[1], "MB"),
    ]


@case("memory")
def memory_over_slots() -> Rows:
    peaks = []
    for slots in (10**5, 10**5, 10**8):
        evaluating("cell-10", slots)()
        peaks.append(peak_megabytes())
    return [["`evaluate` over 10^8 slots", "10^5 slots", ratio(peaks[2] / peaks[1])]]


@case("memory")
def memory_over_paths() -> Rows:
    relaxation, peaks = InformationRelaxation(Scenario.load("cell-10"), 0, 10), []
    coefficients = relaxation.coefficients(Task("", 1, False))
    for paths in (4, 4, 100):
        relaxation.bounds(coefficients, 2000, paths, Task("", 1, False))
        peaks.append(peak_megabytes())
    return [["`tight_bound` over 100 paths", "4 paths", ratio(peaks[2] / peaks[1])]]


@case("memory")
def long_log() -> Rows:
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
    work = f"A log of 10^7 rows over 10^13 slots, which loads in {taken:.0f} s"
    return [[work, "the same over 10^7 slots", ratio(peaks[1] / peaks[0])]]


def _beside_last_release(names: list[str]) -> Rows:
    return [[name, ratio(x)] for name, x in last_release.time_ratios(names)]


@case("last release")
def last_release_on_one_core() -> Rows:
    return _beside_last_release(workloads.ON_ONE_CORE)


@case("last release", cores=2)
def last_release_on_two_cores() -> Rows:
    return _beside_last_release([x for x in workloads.WORKLOADS if x not in workloads.ON_ONE_CORE])


@case("special paths", cores=2)
def special_paths() -> Rows:
    import special_paths  # and with it torch

    return [
        [path, task, ratio(with_it / without), f"{digits(with_it)} and {digits(without)} s"]
        for path, task, with_it, without in special_paths.times()
    ]
