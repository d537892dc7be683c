"""What in a log could decide a score, or make one mean nothing, and the options that mend it."""

from typing import NamedTuple

import numpy as np

_MOST_NAMED = 5
_TIE = 0.003  # of the AoI
_TIE_SAMPLE = 500_000  # packets, which bounds the memory


class Oddity(NamedTuple):
    terminal: int
    kind: str  # "is rare", "starts late", "stops early" or "has no packet"
    share: float  # of the AoI


def slots_by_terminal(packets: np.ndarray, count: int) -> list[np.ndarray]:
    slots, terminals = packets
    ordered = slots[np.argsort(terminals, kind="stable")]
    return np.split(ordered, np.cumsum(np.bincount(terminals, minlength=count))[:-1])


def looped_gaps(slots: np.ndarray, span: int) -> np.ndarray:
    """A replay wraps around, so the last gap leads back to the first packet."""
    return np.diff(slots, append=slots[0] + span)


def aoi_shares(by_terminal: list[np.ndarray], span: int) -> np.ndarray:
    """Each terminal's share of the AoI, if every packet were delivered at once."""
    gaps = (looped_gaps(own, span).astype(np.float64) for own in by_terminal)
    areas = np.array([own @ (own + 1) for own in gaps])
    return areas / areas.sum()


def unusual_silence(times: np.ndarray, span: float) -> float:
    """Beyond this, a silence at either end means that the terminal starts late or stops early."""
    return max(4 * np.diff(times).max(initial=0), 0.02 * span) if len(times) >= 10 else span


def find_oddities(by_terminal: list[np.ndarray], span: int, silent: np.ndarray) -> list[Oddity]:
    busiest, found = max(map(len, by_terminal)), []
    for n, (own, share) in enumerate(zip(by_terminal, aoi_shares(by_terminal, span), strict=True)):
        is_few = len(own) < 20 or (share > 0.5 and 100 * len(own) < busiest)
        unusual = unusual_silence(own, span)
        if silent[n]:
            found.append(Oddity(n, "has no packet", share))
        elif own[0] > unusual:
            found.append(Oddity(n, "starts late", share))
        elif span - 1 - own[-1] > unusual:
            found.append(Oddity(n, "stops early", share))
        elif is_few and 20 * len(own) < busiest:
            found.append(Oddity(n, "is rare", share))
    return sorted(found, key=lambda each: -each.share)


def describe_oddities(found: list[Oddity], names: tuple[str, ...], rows: np.ndarray) -> str:
    """``rows`` has each terminal's count in the whole log."""
    shown = found[:_MOST_NAMED]
    text = "; ".join(
        f"{names[n]!r} {kind}, with {share:.1%} of the AoI" for n, kind, share in shown
    )
    if rest := found[_MOST_NAMED:]:
        text += f"; and {len(rest):,} more have {sum(each.share for each in rest):.1%}"
    fixes = [] if rest else [f"exclude={[names[each.terminal] for each in found]}"]
    least = max((rows[each.terminal] for each in found if each.kind == "is rare"), default=0)
    fixes += [f"min_packets={least + 1}"] * bool(least)
    if any(each.kind != "is rare" for each in found):
        fixes += ["a part in which all are sending", *(["exclude"] * bool(rest))]
    stand_in = " One with no packet is given one in the first slot." * any(
        each.kind == "has no packet" for each in found
    )
    fix = f"To leave it out, set {' or '.join(fixes)}."
    return f"terminal {text}.{stand_in} No policy changes that much. {fix}"


def must_tie(packets: np.ndarray, count: int, span: int) -> bool:
    """Whether packets so seldom wait for each other that the order of serving them cannot matter.

    Without losses, one that is served at all waits at most for the rest of its busy period.
    """
    if count == 1:
        return False
    if packets.shape[1] > _TIE_SAMPLE:
        packets, span = packets[:, :_TIE_SAMPLE], int(packets[0, _TIE_SAMPLE]) + 1
    by_terminal = [own for own in slots_by_terminal(packets, count) if len(own)]
    slots, order = packets[0], np.arange(packets.shape[1])
    served = np.maximum.accumulate(slots - order) + order  # first come, first served
    ends = np.flatnonzero(np.append(slots[1:] > served[:-1], True))
    longest_wait = np.repeat(served[ends], np.diff(ends, prepend=-1)) - slots
    gaps = np.concatenate([np.roll(looped_gaps(own, span), 1) for own in by_terminal]).astype(
        np.float64
    )
    waits = longest_wait[np.argsort(packets[1], kind="stable")]
    return bool(gaps @ waits < _TIE * gaps @ (gaps + 1) / 2)
