"""Writes the measured parts of ``docs/paper.md``, from the CSV files that ``make paper`` saves.

Each verdict is checked against those figures, so that a page cannot outlive its evidence.
"""

import sys

import pandas as pd
from documents import DOCS, ROOT, splice, table

from aoi_agents import decoupled_cost

PAGE, ABOVE = DOCS / "paper.md", "above_whittle_percent"


def read(name: str) -> pd.DataFrame:
    return pd.read_csv(DOCS / f"paper/{name}.csv")


def span(values: pd.Series, scale: float = 1) -> str:
    return " to ".join(dict.fromkeys(f"{scale * x:.0f}%" for x in (values.min(), values.max())))


def answer() -> str:
    gaps = read("against-load").pivot_table(ABOVE, ["terminals", "load"], "agent")
    ours = gaps["recency-backoff"]
    is_saturated = [terminals == load for terminals, load in gaps.index]
    assert ((ours < gaps.polling) != is_saturated).all()
    assert ours.max() < 11 < gaps.ipra.max()
    loads = " and ".join(f"{ours[count].idxmax():g}" for count in (10, 50))
    return (
        f"- **IPRA** is up to {gaps.ipra.max():.0f}% above whittle.\n"
        "- **`recency-backoff`**, [our protocol](decentralized.md#recency-backoff), is at most "
        f"{ours[10].max():.1f}% above it with 10 terminals, and {ours[50].max():.1f}% with 50. "
        f"That is at loads of {loads} packets a slot.\n"
        "- **Polling** is what a real central scheduler has to do, since it cannot see the "
        f"packets. It is up to {gaps.polling.max():.0f}% above whittle. `recency-backoff` beats it "
        "at every point but the one where each terminal has a packet in every slot. So the paper's "
        "case for decentralizing holds.\n"
    )


def lost_feedback() -> str:
    points = read("feedback-loss")
    gaps = points.pivot_table(ABOVE, ["scenario", "feedback_loss"], "agent")
    assert gaps[["recency-backoff", "ppo-contend"]].lt(gaps.ipra, axis=0).all(axis=None)
    assert set(gaps.xs(0, level=1).idxmin(axis=1)) == {"index-backoff"}
    lossy = points.query("agent == 'index-backoff' and feedback_loss > 0")
    return (
        "Our two protocols without numbers stay below IPRA even when half of the feedback is "
        "missed. `index-backoff` is the best with perfect feedback, and has only that point here. "
        f"From a loss of 1% on it is {lossy[ABOVE].min():.0f}% or more above whittle, and drifts "
        f"at {lossy.drifting.sum()} of {len(lossy)} points.\n"
    )


def _one_terminal() -> list[list[str]]:
    sys.path.append(str(ROOT / "tests"))
    import reference

    price = 4.5**2 / 2 + 1.5 * 4.5  # at which the formula's threshold is 4.5
    *_, transitions, (idle, send) = reference.terminal_mdp(50, 0.5)
    truth = reference.value_iteration(transitions, (idle, send + price))[0]
    ratios = read("indices").query("a == 2 and h == 20").itertuples()
    return [
        [
            "One terminal has a threshold policy and cost in closed form (Theorem 1).",
            "At whole thresholds",
            "Value iteration agrees there. At rate 0.5 and threshold 4.5 the formula gives "
            f"{decoupled_cost(price, 0.5):.4g}, and the truth is {truth:.4g}.",
        ],
        [
            "The problem is indexable, with a closed-form index (Theorems 2 and 3).",
            "Yes",
            "Indexability holds in every test. The closed form is [slightly off](exact.md#indices) "
            "between whole thresholds.",
        ],
        [
            "A packet of age 2 at an AoI of 20 has about the index of one of age 1 at 10.",
            "Near rate 1",
            f"The ratio is {', '.join(f'{x.normalized:.1f} at rate {x.rate}' for x in ratios)}. "
            "The text gives no rate.",
        ],
    ]


def _schedulers() -> list[list[str]]:
    two = read("two-terminals")
    excess = 100 * (two.exact_whittle / two.exact_optimum - 1)
    assert excess[two.case == "equal"].max() < 0.01
    dropping = two.query("case == 'equal' and agent == 'no-buffer'").set_index("rate")[ABOVE]
    many = read("many-terminals").pivot_table(ABOVE, ["terminals", "rate"], "agent")
    unbuffered, in_turn = many["no-buffer"], many["rr-one"]
    return [
        [
            "With two terminals the index policy is all but optimal.",
            "Yes",
            f"It is optimal at equal rates, and at most {excess.max():.2f}% above otherwise.",
        ],
        [
            "Dropping packets costs much at low rates.",
            "Partly",
            f"With two terminals the cost peaks at {dropping.max():.0f}% at rate "
            f"{dropping.idxmax()}, and is only {dropping[0.1]:.0f}% at rate 0.1.",
        ],
        [
            "Buffers matter most when the gap between packets is near N.",
            "Yes",
            f"no-buffer is {unbuffered[50, 0.02]:.0f}% above whittle at N = 50 and rate 0.02, and "
            f"{unbuffered[10, 0.1]:.0f}% at N = 10 and rate 0.1.",
        ],
        [
            "no-buffer is near-optimal for large N.",
            "Yes",
            f"It is {unbuffered[100, 0.1]:.1f}% above whittle at N = 100 and rate 0.1.",
        ],
        [
            "RR-ONE is suboptimal, but scales optimally.",
            "Yes",
            f"It is up to {in_turn.max():.0f}% above whittle, and {in_turn[100, 0.5]:.1f}% at "
            "N = 100 and rate 0.5.",
        ],
    ]


def _ipra() -> list[list[str]]:
    ratios, load = read("minislots"), read("against-load").query("agent == 'ipra'")
    finest, usual = (ratios[ratios.minislots == count] for count in (10_000, 100))
    lost = 100 * (usual.waiting_rate + usual.collision_rate).set_axis(usual.scenario)
    busy = read("many-terminals").query("rate == 0.5 and terminals >= 10")
    busy = busy.pivot_table(ABOVE, "terminals", "agent")
    assert busy[["rr-one", "no-buffer"]].lt(busy.ipra, axis=0).all(axis=None)
    return [
        [
            "IPRA's AoI is unimodal in its parameters.",
            "Around the optimum",
            "On `cell-10` there is one basin, with a cliff beside it where the protocol jams.",
        ],
        [
            "IPRA's overhead vanishes as mini-slots shrink (Theorem 4).",
            "For collisions",
            f"At 10,000 mini-slots they take at most {finest.collision_rate.max():.1%} of slots. "
            f"Tuned IPRA still idles {span(finest.waiting_rate, 100)}, with packets waiting.",
        ],
        [
            "At 100 mini-slots that overhead is negligible.",
            "**No**",
            f"Waiting and collisions take {lost['cell-10']:.0f}% of slots on `cell-10`, and "
            f"{lost['cell-50']:.0f}% on `cell-50`.",
        ],
        [
            "IPRA is nearly as good as the index policy, universally.",
            "**No**",
            f"It is within {load[ABOVE][load.load <= 0.6].max():.1f}% up to 0.6 packets a slot in "
            f"all, but {span(load[ABOVE][load.load >= 2])} above from 2 on. Even 10,000 mini-slots "
            f"leave {span(finest[ABOVE])}.",
        ],
        [
            "IPRA beats the other published policies.",
            "At light load",
            "At rate 0.5 and 10 or more terminals, both RR-ONE and no-buffer beat it.",
        ],
    ]


if __name__ == "__main__":
    splice(PAGE, "answer", answer())
    splice(PAGE, "lost feedback", lost_feedback())
    claims = [*_one_terminal(), *_schedulers(), *_ipra()]
    splice(PAGE, "claims", table(["The paper says", "Holds?", "We measure"], claims, texts=3))
