"""``Limits``: the memory and the work that a solve may take, and its refusals."""

from collections.abc import Sequence
from typing import NamedTuple

from aoi_gym.support.errors import UnsupportedError

DEFAULT_TOLERANCE = 1e-4
DEFAULT_MEMORY_GB = 8.0
MOST_UPDATES = 1e13  # of a state's value: hours
MOST_TERMINALS = 16  # With more, even two or three states each are too many.
_MOST_SWEEPS = 200_000  # enough for a cycle of 400 slots, since one of T takes about T^2
_INSTEAD = "Use tight_bound or lower_bound with the lagrange agent, or raise"


class TooLargeError(UnsupportedError):
    """The joint MDP does not fit in the memory or the work allowed."""


class Limits(NamedTuple):
    tolerance: float
    memory_gb: float
    most_updates: float
    caps_in_words: str = "ages up to {:,}"

    def size(self, caps: Sequence[int]) -> str:
        return self.caps_in_words.format(max(caps))

    def require_room(self, gigabytes: float, caps: list[int]) -> None:
        if gigabytes <= self.memory_gb:
            return
        needed = f"up to {gigabytes:,.1f}" if gigabytes >= 1 else f"up to {gigabytes:.2g}"
        raise TooLargeError(
            f"Solving {len(caps):,} terminals to {self.tolerance:g}, with {self.size(caps)}, needs "
            f"{needed if gigabytes < 1e6 else 'over 1,000,000'} GB of memory, and "
            f"{self.memory_gb:g} GB are allowed. {_INSTEAD} tolerance or memory_gb."
        )

    def sweeps(self, states: int) -> int:
        """Return how many sweeps of so many states are allowed."""
        return int(min(_MOST_SWEEPS, self.most_updates / states))

    def less(self, updates: float) -> "Limits":
        """Return what is left after so many updates of a state's value."""
        return self._replace(most_updates=self.most_updates - updates)

    def unsettled(self, states: int, caps: list[int]) -> TooLargeError:
        return TooLargeError(
            f"Solving to {self.tolerance:g}, with {self.size(caps)}, did not settle in "
            f"{self.sweeps(states):,} sweeps of {states:,} states. {_INSTEAD} tolerance."
        )
