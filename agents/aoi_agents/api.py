"""``evaluate``, for one agent on one scenario, and ``compare``, for many on many."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from aoi_agents.evaluation.plan import DEFAULT_SLOTS, checked_run
from aoi_agents.evaluation.score import Score
from aoi_agents.evaluation.scoring import score_agent
from aoi_agents.leaderboard.board import Leaderboard
from aoi_agents.leaderboard.comparison import Comparison
from aoi_agents.leaderboard.named_agents import default_agents, listed, named_agents
from aoi_agents.leaderboard.references import Method
from aoi_agents.loading.factory import load
from aoi_agents.loading.sources import identify
from aoi_agents.results.variation import variants
from aoi_agents.solvers.information_relaxation.shipped import QUICK_SECONDS
from aoi_gym import SCENARIO_NAMES, InputError, Scenario
from aoi_gym.scenario import ScenarioLike


def evaluate(
    agent: Any,
    scenario: "ScenarioLike | None" = None,
    slots: int = DEFAULT_SLOTS,
    seed: int = 0,
    *,
    warmup: int | None = None,
    replications: int | None = None,
    stagger: int | None = None,
    start: Any = None,
    deterministic: bool | None = None,
    control_variates: bool = True,
    wrappers: Any = None,
    allow_pickle: bool = False,
) -> Score:
    """Score an agent, on the env that its ``access`` and ``buffer`` name.

    Args:
        agent: A name, a function of the observation, an object with ``predict``, a class that is
            made for the scenario, a run folder, or a Stable-Baselines3 model or its zip. A policy
            of the PettingZoo env may be one for all terminals, or a dict of them by agent.
        scenario: By default the agent's own, or else ``cell-10``.
        slots: The total to score. No slot of a trace is scored twice, so it may give fewer.
        warmup: Unscored slots before each replication. By default it follows from the scenario.
        replications: By default 128, or 32 for over 200 terminals. A trace sets its own.
        stagger: The longest random wait after the warm-up, which spreads the replications over
            the phases of a cyclic policy. By default it follows from the scenario.
        start: A starting state, as for ``reset``, in place of the cold start.
        deterministic: Passed to ``predict``. By default true only for scheduled access.
        control_variates: Whether to take the noise of the random draws out of the means, where the
            scenario has a model and that narrows the interval.
        wrappers: What the agent was trained behind, where it does not carry that itself: the
            wrapped env, or a list, innermost first, of functions that wrap one, the file from
            ``VecNormalize.save``, ``"frame-stack:4"`` and ``"no-buffer"``.
        allow_pickle: Must be true for a zip or such a file, because loading one can run any code.
    """
    source = identify(agent, allow_pickle)
    scenario = Scenario.load(source.own_scenario() if scenario is None else scenario)
    checked_run(slots, seed, warmup)
    return score_agent(
        load(source, scenario, wrappers, allow_pickle),
        scenario,
        slots,
        seed,
        warmup=warmup,
        replications=replications,
        stagger=stagger,
        start=start,
        deterministic=deterministic,
        control_variates=control_variates,
        name=agent if isinstance(agent, str) else None,
    )


def compare(
    agents: Any = None,
    scenarios: "ScenarioLike | Iterable[ScenarioLike] | None" = None,
    slots: int = DEFAULT_SLOTS,
    seed: int = 0,
    *,
    vary: Mapping[str, Iterable[float]] | None = None,
    warmup: int | None = None,
    control_variates: bool = True,
    bound_seconds: float = QUICK_SECONDS,
    wrappers: Any = None,
    allow_pickle: bool = False,
) -> Leaderboard:
    """Rank agents on common traffic, with their gaps to the optimum or to a lower bound.

    An agent is skipped on a scenario that it cannot serve. After Ctrl-C the leaderboard has the
    scores that were finished. If an agent raises an error, those are in the error's ``board``.

    Args:
        agents: Anything that ``evaluate`` takes, a list of such, or a dict of them by label. The
            default is the main baselines and the trained policies, and ``"all"`` is every one.
            A list under a label is one method's policies, from several training seeds.
        scenarios: One, a list, or ``"all"``. The default is ``cell-10``.
        vary: Values by field, such as ``{"arrival_rate": [0.1, 0.3]}``. Each scenario is scored at
            every combination, and ``plot`` draws AoI against the first field. A parameter of a
            library model, such as ``error``, is set in every terminal whose model has it.
        bound_seconds: About how long one core may work on the tight bound of each scenario that
            is neither solved nor built in. With 0 the gap is to ``lower_bound``.
        wrappers: As for ``evaluate``, or a dict of such by the agents' labels.

    The other arguments are those of ``evaluate``.
    """
    sources = [each for given in listed(scenarios) for each in _expanded(given)]
    if not sources:
        raise InputError("There are no scenarios. Give some, such as ['pair', 'cell-10'].")
    loaded = _named_apart([Scenario.load(each) for each in sources])
    comparison = Comparison(
        variants(loaded, vary),
        named_agents(agents, wrappers, allow_pickle, default_agents(loaded)),
        *checked_run(slots, seed, warmup),
        Method(control_variates, bound_seconds).checked(),
    )
    results = comparison.results
    try:
        comparison.play()
    except KeyboardInterrupt:
        if not results.rows:
            raise
        counts = len(results.rows), len(results.rows) + len(results.missing)
        warnings.warn("Interrupted: {} of {} scores are kept.".format(*counts), stacklevel=2)
        return Leaderboard(results, interrupted=True)
    except Exception as error:
        if results.rows:
            vars(error)["board"] = Leaderboard(results)
        raise
    if not results.rows:
        cause = results.missing[0]["reason"] if results.missing else "None can serve the scenario."
        raise InputError(f"No agent could be scored. {cause}")
    return Leaderboard(results)


def _expanded(scenario: Any) -> Iterable[Any]:
    return SCENARIO_NAMES if isinstance(scenario, str) and scenario == "all" else [scenario]


def _named_apart(scenarios: list[Scenario]) -> list[Scenario]:
    """Scenarios that were given no name get a number."""
    named, seen = [], dict[str, list[Scenario]]()
    for scenario in scenarios:
        if scenario.name == "custom" or scenario.name.endswith(" (changed)"):
            namesakes = seen.setdefault(scenario.name, [])
            namesakes += [scenario] * (scenario not in namesakes)
            if number := namesakes.index(scenario):
                scenario = scenario.replace(name=f"{scenario.name} ({number + 1})")
        named.append(scenario)
    return named
