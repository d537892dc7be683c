"""``ModelTable``: all that a terminal model does, as arrays. It is its identity and its file.

Each state and action has a *row*, numbered ``state * n_actions + action``. A row lists *outcomes*:
a probability, a next state and the slot's cost. They keep the order in which the model gave them.
"""

import hashlib
import io
import zipfile
import zlib
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.support.errors import InputError, real_number

FORMAT = 2  # which adds the energy. A table with the usual energy is still written as 1.
USUAL_ENERGY = (0.0, 1.0)
MAX_ACTIONS, MAX_ENERGY = 256, 1e9
MAX_STATES, MAX_OUTCOMES, MAX_FIELDS = 2_000_000, 50_000_000, 32
MAX_COST = 1e100  # so that its square, summed over any run, is still a float
_LARGEST_FIELD = float(np.finfo(np.float32).max)
_SUM_TOLERANCE = 1e-6
_MOST_BYTES = 32 * MAX_OUTCOMES + 8 * MAX_STATES * (MAX_FIELDS + 8)
_TYPES = {
    "states": np.float64,
    "starts": np.int64,
    "probabilities": np.float64,
    "targets": np.int32,
    "costs": np.float64,
    "clipped": np.uint32,
}


class ModelTable(NamedTuple):
    """The states that can be reached from ``start`` have the numbers below ``n_reachable``."""

    fields: tuple[str, ...]
    start: int
    n_reachable: int
    states: np.ndarray  # [state, field]
    starts: np.ndarray  # [row] its first outcome; one more closes the last row
    probabilities: np.ndarray  # [outcome]
    targets: np.ndarray  # [outcome] the next state
    costs: np.ndarray  # [outcome]
    clipped: np.ndarray  # [outcome] has the bit k if a cap clipped the field k
    energy: tuple[float, ...] = USUAL_ENERGY  # [action]

    @property
    def n_actions(self) -> int:
        return (len(self.starts) - 1) // len(self.states)

    def arrays(self) -> list[np.ndarray]:
        return [getattr(self, name) for name in _TYPES]

    def rows(self) -> np.ndarray:
        """Return each outcome's row."""
        return np.repeat(np.arange(len(self.starts) - 1, dtype=np.int32), np.diff(self.starts))

    def expected(self, values: np.ndarray) -> np.ndarray:
        """Return ``[action, state]``: the mean over a row of each outcome's value."""
        sums = np.add.reduceat(self.probabilities * values, self.starts[:-1])
        return np.ascontiguousarray(sums.reshape(-1, self.n_actions).T)

    def is_clipped(self, field: str) -> np.ndarray:
        """Mark the outcomes in which the cap of that field acts."""
        return (self.clipped >> np.uint32(self.fields.index(field)) & np.uint32(1)).astype(bool)

    def capped_fields(self) -> list[str]:
        bits = int(np.bitwise_or.reduce(self.clipped))
        return [name for k, name in enumerate(self.fields) if bits >> k & 1]

    def describe(self, state: int) -> str:
        pairs = zip(self.fields, self.states[state].tolist(), strict=True)
        return ", ".join(f"{name}={value:.12g}" for name, value in pairs)

    def describe_row(self, row: int) -> str:
        return f"the state ({self.describe(row // self.n_actions)}), action {row % self.n_actions}"

    def outcomes_of(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the outcomes of these rows end to end, and where each row's begin among them."""
        lengths = np.diff(self.starts)[rows]
        starts = np.r_[0, np.cumsum(lengths)]
        return np.repeat(self.starts[rows] - starts[:-1], lengths) + np.arange(starts[-1]), starts

    def renumbered(self, order: np.ndarray) -> "ModelTable":
        """Keep the states in ``order``, which no outcome of theirs may leave."""
        rows = (order[:, None] * self.n_actions + np.arange(self.n_actions)).ravel()
        (kept, starts), numbers = self.outcomes_of(rows), np.empty(len(self.states), np.int32)
        numbers[order] = np.arange(len(order))
        return self._replace(
            start=int(numbers[self.start]),
            states=self.states[order],
            starts=starts,
            probabilities=self.probabilities[kept],
            targets=numbers[self.targets[kept]],
            costs=self.costs[kept],
            clipped=self.clipped[kept],
        )

    def reachable_part(self) -> "ModelTable":
        is_whole = self.n_reachable == len(self.states)
        return self if is_whole else self.renumbered(np.arange(self.n_reachable))

    def digest(self) -> str:
        digest = hashlib.sha256(repr((self.fields, self.start, len(self.states))).encode())
        for name, kind in _TYPES.items():
            digest.update(np.ascontiguousarray(getattr(self, name), kind).data)
        if self.energy != USUAL_ENERGY:
            digest.update(repr(self.energy).encode())
        return digest.hexdigest()

    def to_bytes(self) -> bytes:
        """Return a NumPy archive, which holds no pickle."""
        content, arrays = io.BytesIO(), self._asdict() | {"format": FORMAT}
        if self.energy == USUAL_ENERGY:
            del arrays["energy"]
            arrays["format"] = 1
        with zipfile.ZipFile(content, "w") as archive:
            for name, value in arrays.items():  # NumPy's own writer would record the time.
                np.save(part := io.BytesIO(), value)
                archive.writestr(
                    zipfile.ZipInfo(f"{name}.npy"), part.getvalue(), zipfile.ZIP_DEFLATED
                )
        return content.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes, what: str) -> "ModelTable":
        """Read what ``to_bytes`` gave. Kernels check no index, so every one is checked here."""
        try:
            with np.load(io.BytesIO(content)) as stored:
                if sum(each.file_size for each in stored.zip.infolist()) > _MOST_BYTES:
                    raise ValueError("it is larger than any table")
                if (version := int(stored["format"])) not in range(1, FORMAT + 1):
                    raise InputError(
                        f"{what} has format {version}, but this aoi-gym reads {FORMAT}. Upgrade it."
                    )
                table = cls(
                    tuple(stored["fields"].tolist()),
                    int(stored["start"]),
                    int(stored["n_reachable"]),
                    *(stored[name].astype(kind, casting="equiv") for name, kind in _TYPES.items()),
                )
                if version > 1:
                    table = table._replace(energy=checked_energy(stored["energy"]))
            if not _is_well_formed(table):
                raise ValueError("its arrays do not fit each other")
        except InputError:
            raise
        except (ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile, zlib.error):
            raise InputError(
                f"{what} is damaged, or is no table of a terminal model. Give one that "
                "TerminalModel.save wrote."
            ) from None
        require_valid(table)
        return table


def checked_energy(given: Any) -> tuple[float, ...]:
    """Return what each action uses. Its length is the number of actions."""
    values = given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(values, list | tuple | range) or not 2 <= len(values) <= MAX_ACTIONS:
        raise InputError(
            f"energy is {given!r:.80}. Give a number for each of 2 to {MAX_ACTIONS} actions, with "
            "idling first, as in (0, 1, 3)."
        )
    energy = tuple(
        real_number(f"energy[{u}]", x, 0, MAX_ENERGY) + 0.0 for u, x in enumerate(values)
    )
    if min(energy) < energy[0]:
        raise InputError(
            f"energy is {given!r:.80}, in which an action uses less than idling does. Put idling "
            "first, as action 0."
        )
    return energy


def _is_well_formed(table: ModelTable) -> bool:
    count, outcomes = len(table.states), table.arrays()[-4:]
    return bool(
        table.states.shape == (count, len(table.fields))
        and all(isinstance(name, str) and name.isidentifier() for name in table.fields)
        and 0 < len(set(table.fields)) == len(table.fields) <= MAX_FIELDS
        and 0 <= table.start < table.n_reachable <= count
        and table.n_actions == len(table.energy)
        and table.starts.shape == (count * table.n_actions + 1,)
        and table.starts[0] == 0
        and (np.diff(table.starts) >= 0).all()
        and all(each.shape == (table.starts[-1],) for each in outcomes)
        and table.targets.min() >= 0
        and table.targets.max() < count
        and table.targets[: table.starts[table.n_reachable * table.n_actions]].max()
        < table.n_reachable
    )


def require_valid(table: ModelTable) -> np.ndarray:
    """Refuse what is no Markov decision process, by state and action. Return each row's sum."""
    rows = table.rows()
    for values, is_valid, what, wanted in (
        (table.probabilities, table.probabilities > 0, "probability", "from 0 to 1"),
        (table.costs, np.abs(table.costs) <= MAX_COST, "cost", f"within ±{MAX_COST:g}"),
    ):
        if not is_valid.all():
            first = int(is_valid.argmin())
            raise InputError(
                f"In {table.describe_row(rows[first])} has the {what} {values[first]:g}. Give a "
                f"finite number {wanted}."
            )
    sums = np.bincount(rows, table.probabilities, len(table.starts) - 1)
    if (is_off := np.abs(sums - 1) > _SUM_TOLERANCE).any():
        row = int(is_off.argmax())
        raise InputError(
            f"In {table.describe_row(row)} has probabilities that sum to {sums[row]:.9g}. They "
            f"must sum to 1, within {_SUM_TOLERANCE:g}."
        )
    _require_observable(table)
    return sums


def _require_observable(table: ModelTable) -> None:
    """The observation is float32, in which a field must be finite and keep its whole numbers."""
    for name, values in zip(table.fields, table.states.T, strict=True):
        if not (is_finite := np.abs(values) <= _LARGEST_FIELD).all():
            raise InputError(
                f"The state ({table.describe(int(is_finite.argmin()))}) has a {name} that no "
                f"float32 observation can hold. Keep it within ±{_LARGEST_FIELD:.0e}, with caps."
            )
        large = np.unique(values[np.abs(values) > 2**23])
        if (are_alike := (np.diff(large.astype(np.float32)) == 0) & (np.diff(large) >= 1)).any():
            one, other = large[are_alike.argmax() :][:2]
            raise InputError(
                f"The field {name} takes the values {one:.17g} and {other:.17g}, which a float32 "
                "observation cannot tell apart. Use smaller numbers, or several fields."
            )


def normalized(table: ModelTable) -> ModelTable:
    """Check it, and make each row's probabilities sum to 1 to the last digit."""
    sums = require_valid(table)
    return table._replace(probabilities=table.probabilities / sums[table.rows()])
