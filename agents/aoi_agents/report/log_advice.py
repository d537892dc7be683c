"""The options with which a log is best scored, and whether it can give a ranking at all."""

import dataclasses
import glob
from typing import Any

import numpy as np

from aoi_agents.support.text import counted
from aoi_gym.description import slots_in_words
from aoi_gym.traces import oddities
from aoi_gym.traces.log import Log
from aoi_gym.traces.options import LogOptions
from aoi_gym.traces.slots import (
    ENOUGH_SLOTS,
    chosen_terminals,
    packets_of,
    part_of,
    slot_for_load,
    slots_of,
    spread_out,
    tick_of,
)

_USUAL_LOAD = 2.0  # packets a slot, at which terminals compete and a policy's choices matter
_MOST_TERMINALS = 40  # in the suggested command, so that it is quick
# The recorder was off in a silence of all terminals that is this many of their usual gaps long.
_GAPS_IN_AN_OUTAGE = 20
_STRAYS_AGE = 20  # times the usual terminal's, even if every packet were delivered at once
_MOST_TRIMMED = 0.7  # of the log, for terminals that start late or stop early


class Advice:
    """Made for a whole log, and for the options that the user has set.

    Attributes:
        added: The options to add.
        reasons: A sentence for each.
        slots: In words, what is then replayed.
        obstacle: Why that cannot rank agents, if it cannot.
    """

    def __init__(self, log: Log, options: LogOptions) -> None:
        self.added: dict[str, Any] = {}
        self.reasons: list[str] = []
        self._read, self._options = log, options
        self._window = (-np.inf, np.inf)  # of the rows' times
        may_trim = options.part == (0, 1) and not options.fit_part
        may_choose = not (options.min_packets or options.keep)
        if _is_worth_spreading(self._whole(), options):
            self._add(
                "--spread guesses the times within each tick, from the rows' order.", spread=True
            )
        if may_choose:
            self._leave_out_rare_terminals()
        if may_trim:
            self._keep_to_the_recording()
            self._keep_to_the_common_time()
        if may_choose and may_trim:
            self._leave_out_strays()
        seconds = self._choose_slot()
        slots = slots_of(self._whole(), seconds)
        if may_trim:
            self._choose_parts(slots)
        self._judge(seconds)

    def _add(self, reason: str, **options: Any) -> None:
        self.added |= options
        self.reasons.append(reason)
        self._options = dataclasses.replace(self._options, **options)

    def _whole(self) -> Log:
        """As ``Trace`` has it, before it takes a part."""
        log = spread_out(self._read) if self._options.spread else self._read
        return chosen_terminals(log, self._options)

    def _is_in_window(self, log: Log) -> np.ndarray:
        return (self._window[0] <= log.times.values) & (log.times.values <= self._window[1])

    def _active(self) -> Log:
        return (log := self._whole()).only(self._is_in_window(log))

    def _leave_out_rare_terminals(self) -> None:
        counts = np.sort(np.bincount(self._whole().terminals))[::-1]
        too_many = counts[_MOST_TERMINALS] + 1 if len(counts) > _MOST_TERMINALS else 0
        least = int(max(min(30, counts[0] // 20), too_many))
        if counts[-1] < least <= counts[min(1, len(counts) - 1)]:
            self._add(
                f"--min-packets leaves out the {counted(int(np.sum(counts < least)), 'terminal')} "
                f"with the fewest. Rare ones rule the score, and over {_MOST_TERMINALS} are slow.",
                min_packets=least,
            )

    def _keep_to_the_recording(self) -> None:
        """Cut at the silences that would be most of the AoI, and keep the piece with most rows."""
        log = self._whole()
        times, gaps = (
            np.sort(log.times.values),
            np.concatenate(list(map(np.diff, log.times_by_terminal()))),
        )
        if not gaps.any():
            return
        usual = max(np.median(gaps[gaps > 0]), tick_of(log))
        silences = np.diff(times).astype(np.float64)
        is_outage = silences > _GAPS_IN_AN_OUTAGE * usual
        # A gap adds about half its square to a terminal's summed AoI.
        others = np.sum(gaps[gaps <= _GAPS_IN_AN_OUTAGE * usual].astype(np.float64) ** 2)
        is_outage &= len(log.names) * silences**2 > 0.1 * others
        if cuts := int(is_outage.sum()):
            piece = max(np.split(times, np.flatnonzero(is_outage) + 1), key=len)
            self._window = (piece[0], piece[-1])
            self.reasons.append(
                f"--part keeps to the longest stretch in which the recorder was on, with "
                f"{len(piece) / len(times):.0%} of the rows. All terminals fall silent "
                f"{counted(cuts, 'time')}, for up to {silences.max() * log.times.seconds:,.6g} s."
            )

    def _keep_to_the_common_time(self) -> None:
        """From the last late start to the first early stop, if that leaves much of the log."""
        by_terminal = self._active().times_by_terminal()
        first, last = min(own[0] for own in by_terminal), max(own[-1] for own in by_terminal)
        start, stop = first, last
        for own in by_terminal:
            unusual = oddities.unusual_silence(own, last - first)
            start = max(start, own[0]) if own[0] - first > unusual else start
            stop = min(stop, own[-1]) if last - own[-1] > unusual else stop
        if (start, stop) != (first, last) and stop - start > (1 - _MOST_TRIMMED) * (last - first):
            self._window = (start, stop)
            self.reasons.append("--part keeps to the time in which all terminals are sending.")

    def _leave_out_strays(self) -> None:
        """Those whose silences in the part that is kept would rule the score."""
        whole, active = self._whole(), self._active()
        ends = active.times.values.min(), active.times.values.max()
        gaps = (np.diff(own, prepend=ends[0], append=ends[1]) for own in active.times_by_terminal())
        ages = np.array([np.sum(own.astype(np.float64) ** 2) for own in gaps])
        is_usual = ages <= _STRAYS_AGE * np.quantile(ages, 0.5, method="lower")
        kept = {name for name, stays in zip(active.names, is_usual, strict=True) if stays}
        kept = kept if len(kept) > 1 else set(active.names)
        if strays := [name for name in whole.names if name not in kept]:
            # A flag's value cannot begin with a dash, but a pattern for it can begin otherwise.
            words = [f"[-]{glob.escape(x[1:])}" if x.startswith("-") else x for x in strays]
            self._add(
                f"--exclude leaves out {counted(len(strays), 'terminal')} whose silences would be "
                "most of the AoI, whatever a policy did.",
                exclude=(*(self._options.exclude or ()), *words),
            )

    def _choose_slot(self) -> float | None:
        """Returns its length in seconds, or ``None`` to leave the times as slot numbers."""
        options, log = self._options, self._active()
        if options.slot_length or options.load:
            return options.slot_length or slot_for_load(self._whole(), options.load or 0)
        if not np.ptp(log.times.values):
            self._add("--slot-length is arbitrary, as all rows have one time.", slot_length=1.0)
            return 1.0
        load = float(f"{_usual_load(log):.2g}")
        seconds, tick = slot_for_load(log, load), tick_of(log) * log.times.seconds
        if tick > 1.5 * seconds:
            self._add("--slot-length is the clock's own tick.", slot_length=float(f"{tick:.6g}"))
            return self._options.slot_length
        reason = "sets the slot so that terminals compete for the channel."
        if np.isinf(self._window[0]):
            self._add(f"--load {reason}", load=load)
        else:  # A load would count the slots that are left out.
            self._add(f"--slot-length {reason}", slot_length=seconds)
        return seconds

    def _choose_parts(self, slots: np.ndarray) -> None:
        span, own = int(slots.max()) + 1, slots[self._is_in_window(self._whole())]
        first, stop = int(own.min()), int(own.max()) + 1

        def shares(*edges: int) -> tuple[float, ...]:
            """With the digits that it takes to name those very slots."""
            return tuple(round(edge / span, len(str(span)) + 1) for edge in edges)

        if stop - first >= 2 * ENOUGH_SLOTS:
            middle = (first + stop) // 2
            reason = "--fit-part fits the agents on other slots than those that are scored."
            self._add(reason, fit_part=shares(first, middle), part=shares(middle, stop))
        elif (first, stop) != (0, span):
            self.added["part"] = shares(first, stop)
            self._options = dataclasses.replace(self._options, part=self.added["part"])

    def _judge(self, seconds: float | None) -> None:
        log = self._whole()
        packets, span, _ = part_of(
            packets_of(log, seconds, self._options), self._options.part, len(log.names)
        )
        self.slots, self.obstacle = slots_in_words(span, seconds), ""
        if packets.shape[1] > 0.999 * span * len(log.names):
            self.reasons.append(
                "Every terminal has a packet in every slot, so good policies all take turns, and "
                "tie. Add --success-prob or --weight, with a value for each, to tell them apart."
            )
        each = counted(round(packets.shape[1] / len(log.names)), "packet")
        if len(log.names) == 1:
            self.obstacle = "it has one terminal, so nobody competes for the channel."
        elif span < ENOUGH_SLOTS:
            is_users = not {"load", "slot_length"} & self.added.keys()
            self.obstacle = (
                f"it gives {self.slots}, and a ranking needs a few thousand. A terminal has only "
                f"about {each} in them. "
            ) + (
                "Leave out --load and --slot-length, to have a slot chosen."
                if is_users
                else "Shorter slots would be mostly empty, so only a longer recording helps."
            )
        elif oddities.must_tie(packets, len(log.names), span):
            self.obstacle = (
                f"in its {self.slots}, long silences are nearly all of the AoI, and no policy can "
                "shorten those. So all that send what is waiting would tie."
            )


def _usual_load(log: Log) -> float:
    return min(_USUAL_LOAD, 0.6 * len(log.names))


def _is_worth_spreading(log: Log, options: LogOptions) -> bool:
    """Whether the clock has too few ticks to be the slots, and each has many rows of a terminal."""
    if options.spread or options.slot_length or not tick_of(log):
        return False
    ticks = len(np.unique(log.times.values))
    return ticks < ENOUGH_SLOTS and len(log.terminals) > 1.5 * ticks * len(log.names)
