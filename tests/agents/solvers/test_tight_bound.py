"""The tight bound lies between the relaxation and the optimum, and only because of its penalty."""

import contextlib
import json

import numpy as np
import pytest
import scipy.signal

import reference
from aoi_agents import TooLargeError, compare, lower_bound, solve, tight_bound
from aoi_agents.solvers.information_relaxation import bound, penalty, shipped
from aoi_agents.solvers.information_relaxation.network import network_of
from aoi_agents.solvers.information_relaxation.prices import PricedPath, Routes
from aoi_agents.solvers.information_relaxation.trellis import draw_trellis
from aoi_agents.support.progress import Task
from aoi_gym import SCENARIO_NAMES, InputError, Scenario
from aoi_gym.scenario import FEATURES
from extended_reference import SMALL

TRIO = reference.TABLE["trio"]["optimum"]
SOLVED = {
    **{
        x: (reference.scenario(x), reference.TABLE[x]["optimum"])
        for x in ("lossy-pair", "bursty-pair")
    },
    **{
        x: SMALL[x][:2]
        for x in ("channels", "periodic", "outages-seen", "battery", "square", "deadline")
    },
}


def uncached(scenario, seed=0, seconds=1.0):
    return bound.InformationRelaxation(Scenario.load(scenario), seed, seconds).bound(
        Task("", 1, False)
    )


def closes_most_of_trios_gap(found):
    return TRIO - 0.03 < found.mean < TRIO + found.ci95


def test_it_closes_most_of_the_gap_that_the_relaxation_leaves():
    assert lower_bound("trio") < TRIO - 0.2
    assert closes_most_of_trios_gap(tight_bound("trio", seconds=1))


@pytest.mark.parametrize(("scenario", "optimum"), SOLVED.values(), ids=SOLVED)
def test_between_the_relaxation_and_the_reference_optimum(scenario, optimum):
    found = uncached(scenario, seconds=0.7)
    assert lower_bound(scenario) < found.mean - found.ci95 <= optimum


def wrong_sign(network, values):
    return network.costs - network.expected(values) + values[:, None]


def a_slot_late(network, values):
    later = network.expected(values)[:, 0]
    return network.costs + network.expected(later) - values[:, None]


@pytest.mark.parametrize("broken", [wrong_sign, a_slot_late])
def test_a_broken_penalty_is_noticed(broken, monkeypatch):
    monkeypatch.setattr(penalty, "basic_charge", broken)
    assert not closes_most_of_trios_gap(uncached("trio"))


def terms_of_a_policy():
    """Each term's t-statistic along random routes, which know nothing of the future."""
    network = network_of(Scenario.load("lossy-4"), 35, 1e6)
    trellis, rng = draw_trellis(network, 20_000, 0, 10**7), np.random.default_rng(0)
    actions = (rng.random((4, 20_000)) < 0.3).astype(np.uint8)
    places = np.zeros((4, 20_001), np.int64)
    places[:, 0] = trellis.starts[:, 0]
    for t in range(20_000):
        places[:, t + 1] = trellis.starts[:, t + 1] + trellis.following[places[:, t], actions[:, t]]
    routes = Routes(trellis.states[places], actions)
    terms = penalty.Penalty(trellis, penalty.tables_for(network, 35, 10, routes))
    sums = np.hstack([np.einsum("ntx,nty->txy", *each) for each in terms.factors(routes)])
    coefficients, charges = rng.normal(size=terms.shape), []
    for each in (0 * coefficients, coefficients):
        terms.fill(filled := PricedPath(trellis, 1, 0).charges, each)
        charges.append(filled[places[:, :-1], actions].sum(dtype=np.float64))
    by_terminal = np.hstack([np.einsum("ntx,nty->nxy", *each) for each in terms.factors(routes)])
    assert charges[1] - charges[0] == pytest.approx(np.vdot(by_terminal, coefficients), rel=1e-3)
    return sums.sum(axis=0) / np.sqrt((sums**2).sum(axis=0))


def test_every_fitted_term_has_mean_zero_for_a_real_policy():
    assert np.abs(terms_of_a_policy()).max() < 4


def test_crowding_that_knows_its_own_slot_is_noticed(monkeypatch):
    usual = scipy.signal.lfilter
    monkeypatch.setattr(scipy.signal, "lfilter", lambda b, *a, **k: usual([1], *a, **k))
    assert np.abs(terms_of_a_policy()).max() > 10


def test_a_seed_gives_one_result_on_any_threads(monkeypatch):
    found = []
    for threads in ("1", "2"):
        monkeypatch.setenv("AOI_GYM_THREADS", threads)
        found.append(uncached("pair", seconds=0.3))
    assert found[0] == found[1] != uncached("pair", seed=1, seconds=0.3)


@pytest.mark.parametrize(
    ("scenario", "seconds"),
    [
        (Scenario(4, 1, 0.7, outage_length=8), 1),  # hidden, and too wide
        (Scenario(2, 1), 1),  # where the relaxation is exact
        (Scenario(1, 0.5), 1),
        (Scenario(5000, 0.5), 20),
        (Scenario(2, 1e-4), 1),
        ("cell-10", 0),
    ],
)
def test_where_it_gains_nothing_it_is_the_relaxation(scenario, seconds):
    assert tight_bound(scenario, seconds=seconds) == pytest.approx((lower_bound(scenario), 0))


def test_periodic_terminals_start_in_any_phase():
    """With one phase for all, they would collide for ever, and the bound would be too high."""
    scenario = Scenario(3, period=40)
    found = uncached(scenario, seconds=2)
    assert found.mean == pytest.approx(20.5, abs=0.1)


@pytest.mark.parametrize("arguments", [{"seed": -1}, {"seconds": -1}, {"seconds": float("nan")}])
def test_bad_arguments(arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        tight_bound("trio", **arguments)


def test_the_shipped_bounds_are_of_todays_scenarios():
    entries = json.loads(shipped.FILE.read_bytes())["bounds"]
    names = [each["scenario"]["name"] for each in entries]
    assert set(SCENARIO_NAMES) - set(names) == {"pair", "pair-mixed", "trio"}
    for name, each in zip(names, entries, strict=True):
        assert Scenario.from_dict(each["scenario"]) == Scenario.load(name)
        assert shipped.best_bound(Scenario.load(name)).value >= each["relaxation"]


def test_the_leaderboard_says_which_bound_and_brackets_the_optimum():
    scenarios = ["cell-10", Scenario(7, 0.4)]
    tight, loose = (compare("whittle", scenarios, 50_000, bound_seconds=x) for x in (1, 0))
    assert list(tight.table.bound_method) == ["tight", "tight"]
    assert list(loose.table.bound_method) == ["tight", "relaxation"]
    assert loose.table.yardstick[1] == lower_bound(scenarios[1]) < tight.table.yardstick[1]
    assert 0 < tight.table.gap[0] < 2
    assert "The optimum lies between 6.1" in repr(tight)
    assert "(the relaxation bound) and" in " ".join(repr(loose).split())


def test_merged_results_share_the_best_bound(tmp_path):
    boards = [
        compare(agent, Scenario(7, 0.4), 50_000, bound_seconds=seconds)
        for agent, seconds in (("whittle", 1), ("rr-one", 0))
    ]
    for number, board in enumerate(boards):
        board._results.write(tmp_path / f"{number}.json")
    table = type(boards[0]).read(tmp_path / "0.json", tmp_path / "1.json").table
    assert set(table.yardstick) == {boards[0].table.yardstick[0]}
    assert list(table.gap) == pytest.approx(100 * (table.mean_cost / table.yardstick - 1))


def drawn_scenario(rng, number):
    count = 2 + (number % 3 == 0)
    fields = {"arrival_rate": rng.uniform(0.5 + count / 10, 1, count).round(2)}
    fields |= {"success_prob": rng.uniform(0.75, 0.97, count).round(2)}
    fields |= {"weight": rng.uniform(1, 3, count).round(1)}
    features = [
        {"burst_length": 3, "arrival_rate": 0.6},
        {"period": 3, "jitter": 1, "arrival_rate": None},
        {"arrival_table": [[0.1, 0.5, 0.9]] * count, "arrival_rate": None},
        {"outage_length": 2},
        {"outage_length": 2, "sees_channel": True},
        {"sees_channel": True},
        {"sees_packets": False},
        {"harvest_rate": 0.6, "battery": 2},
        {"age_power": rng.choice([0.5, 2])},
        {"deadline": count + 1},
        {"channels": count - 1},
    ]
    first, second = features[number % len(features)], rng.choice(features[3:])
    with contextlib.suppress(InputError):  # such as a power with a deadline
        return Scenario(**fields | (second if count == 2 else {}) | first)
    return Scenario(**fields | first)


def drawn_with_energy(rng, number):
    """Under budgets the solver reaches only rates near 1."""
    pair = Scenario(2, rng.choice([0.9, 1.0]), rng.uniform(0.7, 0.9, 2).round(2))
    price = {"energy_price": rng.uniform(0.5, 4, 2).round(1)}
    budget = {"energy_budget": rng.uniform(0.25, 0.5, 2).round(2)}
    return pair.replace(**[price, budget, price | budget][number % 3])


@pytest.mark.slow
def test_never_above_the_optimum_over_random_scenarios():
    rng, above, features, gains = np.random.default_rng(0), [], set(), 0
    for number, draw in enumerate([drawn_scenario] * 72 + [drawn_with_energy] * 12):
        scenario = draw(rng, number)
        try:
            solution = solve(scenario, 2e-3, memory_gb=1, most_updates=3e8)
        except TooLargeError:
            continue
        found, relaxation = tight_bound(scenario, number, seconds=1), lower_bound(scenario)
        assert found.mean - found.ci95 >= relaxation
        # One in 40 may be above by its 95% interval. None may be by twice that.
        assert found.mean - 2 * found.ci95 <= solution.mean_cost + solution.error, scenario
        above.append(found.mean - found.ci95 > solution.mean_cost + solution.error)
        features |= set(scenario.features)
        gains += found.mean > relaxation
    assert len(above) >= 60
    assert gains >= 44
    assert sum(above) <= 2
    # No scheduler notices lost feedback, and terminal models have tests of their own.
    assert features == set(FEATURES) - {"feedback_loss", "terminal_model"}
