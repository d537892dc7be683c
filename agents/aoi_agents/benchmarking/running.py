"""``benchmark``: every learner on every scenario with every seed."""

import contextlib
import itertools
import os
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from aoi_agents.agent.predictor import name_of
from aoi_agents.benchmarking.cell import DECLINED, FAILED, FORMAT, RUN_FILE, LearnerCell
from aoi_agents.benchmarking.references import REFERENCE_LEARNERS
from aoi_agents.benchmarking.result import Benchmark
from aoi_agents.benchmarking.suites import DEFAULT_SUITE, SUITES, Problem, problem_of
from aoi_agents.evaluation.plan import checked_run
from aoi_agents.leaderboard.named_agents import listed
from aoi_agents.leaderboard.references import References
from aoi_agents.loading.sources import IMPORT_PATH, imported
from aoi_agents.results.file import describe
from aoi_agents.support.records import read_record
from aoi_agents.support.warning import warn
from aoi_agents.sweep.cell import Skipped
from aoi_agents.sweep.plan import MAX_CELLS
from aoi_agents.sweep.runner import CELLS, run_cells, say_never_kept
from aoi_gym import InputError
from aoi_gym.support.errors import true_or_false, whole_number
from aoi_gym.support.fingerprint import Fingerprint

DEFAULT_SLOTS = 256_000
_MOST_SEEDS = 1000


def benchmark(
    learners: Any,
    scenarios: Any = DEFAULT_SUITE,
    steps: int | None = None,
    seeds: int | Iterable[int] | None = None,
    *,
    slots: int = DEFAULT_SLOTS,
    curves: bool = True,
    out: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Benchmark:
    """Rank learning algorithms at a fixed number of steps. A run that fails loses no other.

    Args:
        learners: One, a list, or a dict by name. A learner is a function that takes a
            ``LearningTask`` and returns a policy, a class of Stable-Baselines3 or sb3-contrib, a
            ``functools.partial`` of either, ``"module:name"``, or a reference learner's name.
        scenarios: A suite's name, or a list of scenarios. For contention, add the access mode as
            in ``"cell-10:random"`` or ``(scenario, "random")``.
        steps: The slots that a run may play. By default the suite's, or else 200,000.
        seeds: The runs of a learner on a scenario. By default the suite's, or else 5. They have
            the seeds 0, 1, 2 and so on. To tune on others, list them, as in ``range(100, 103)``.
        slots: Those over which a policy is scored.
        curves: Whether the policies that a learner reports are scored. Without, a search is faster.
        out: A folder that keeps each finished run, so that the same call goes on from there.
        jobs: Local processes. By default one for each core.
        scheduler: The address of a Dask scheduler to use in their place.
    """
    suite_name = scenarios if isinstance(scenarios, str) and scenarios in SUITES else None
    suite = SUITES[suite_name or DEFAULT_SUITE]
    problems = _problems(suite.scenarios if suite_name else scenarios)
    steps = whole_number("steps", suite.steps if steps is None else steps, 1, 10**12)
    seeds, curves = _seeds(suite.seeds if seeds is None else seeds), true_or_false("curves", curves)
    slots, named = checked_run(slots, 0, None)[0], _named(learners)
    if (count := len(named) * len(problems) * len(seeds)) > MAX_CELLS:
        raise InputError(f"There are {count:,} runs. Give at most {MAX_CELLS:,}.")
    yardsticks = list(map(_yardstick, problems))
    cells = [
        LearnerCell(name, learner, *known, problem, yardstick, steps, seed, slots, curves)
        for name, learner in named.items()
        for known in [_fingerprint(name, learner, out is not None)]
        for problem, yardstick in zip(problems, yardsticks, strict=True)
        for seed in seeds
    ]
    with tempfile.TemporaryDirectory() if out is None else contextlib.nullcontext(out) as folder:
        failures = run_cells(cells, Path(folder), jobs, scheduler, _is_saved, RUN_FILE, "Runs")
        records = {
            cell.key: read_record(Path(folder, CELLS, cell.key, RUN_FILE), FORMAT)
            for cell in cells
            if cell.key not in failures
        }
    runs = [
        records[cell.key]["run"]
        if cell.key in records
        else cell.heading | _without_a_policy(failures[cell.key])
        for cell in cells
    ]
    if first := next((cell for cell in cells if cell.key in failures), None):
        warn(
            f"{len(failures)} of {count} runs failed or declined, and score 0. The first was "
            f"{first}: {failures[first.key]}"
        )
    is_whole_suite = suite_name and steps == suite.steps
    settings: dict[str, Any] = {"suite": suite_name if is_whole_suite else None, "steps": steps}
    settings["scenarios"] = {each.name: describe(each.scenario) for each in problems}
    versions = [x["versions"] for x in records.values()]
    return Benchmark(settings, runs, [x for k, x in enumerate(versions) if x not in versions[:k]])


def _without_a_policy(reason: str) -> dict[str, Any]:
    status = DECLINED if isinstance(reason, Skipped) else FAILED
    return {"score": 0.0, "status": status, "error": str(reason)}


def _seeds(given: Any) -> list[int]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        return list(range(whole_number("seeds", given, 1, _MOST_SEEDS)))
    seeds = [whole_number("seed", x, 0) for x in itertools.islice(given, _MOST_SEEDS + 1)]
    if not 0 < len(seeds) == len(set(seeds)) <= _MOST_SEEDS:
        raise InputError(f"seeds is {given!r:.80}. Give 1 to {_MOST_SEEDS:,}, and none twice.")
    return seeds


def _problems(scenarios: Any) -> list[Problem]:
    is_one_pair = isinstance(scenarios, tuple) and scenarios[1:] in [("random",), ("backoff",)]
    problems = list(
        dict.fromkeys(map(problem_of, [scenarios] if is_one_pair else listed(scenarios)))
    )
    names = [each.name for each in problems]
    if not names:
        raise InputError(f"There are no scenarios. Give some, or a suite: {', '.join(SUITES)}.")
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"Two different scenarios are called {twice[0]!r}. Give each a name.")
    return problems


def _yardstick(problem: Problem) -> tuple[str, float]:
    if not (found := References(problem.scenario, DEFAULT_SLOTS, 0).yardstick):
        raise InputError(f"{problem.name} has no optimum or bound to score against. Leave it out.")
    return found


def _named(learners: Any) -> dict[str, Any]:
    is_named = isinstance(learners, Mapping)
    given = list(learners.values()) if is_named else listed(learners)
    found = list(map(_learner, given))
    names = list(map(str, learners) if is_named else map(_name, given))
    if not names or len(set(names)) < len(names):
        raise InputError(f"The learners are called {names}. Give some, in a dict by unlike names.")
    return dict(zip(names, found, strict=True))


def _name(given: Any) -> str:
    return given if isinstance(given, str) else name_of(given)


def _learner(given: Any) -> Any:
    if isinstance(given, str) and given in REFERENCE_LEARNERS:
        given = REFERENCE_LEARNERS[given].path
    if isinstance(given, str) and (match := IMPORT_PATH.fullmatch(given)):
        given = imported(*match.groups())
    if not callable(given):
        raise InputError(
            f"{given!r:.80} is no learner. Give a function of the task that returns a policy, or a "
            f"class such as stable_baselines3:PPO, or one of {', '.join(REFERENCE_LEARNERS)}. To "
            "rank finished policies, use compare."
        )
    return given


def _fingerprint(name: str, learner: Any, is_kept: bool) -> tuple[str, bool]:
    found = Fingerprint(learner)
    if is_kept and not found.is_exact:
        say_never_kept(name)
    return found.short, found.is_exact


def _is_saved(folder: Path, cell: LearnerCell) -> bool:
    with contextlib.suppress(InputError):
        return cell.is_known and "run" in read_record(folder / RUN_FILE, FORMAT)
    return False
