"""``TerminalModel``: a terminal of your own, in place of the built-in one."""

import base64
import binascii
import collections
import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.support.display import card
from aoi_gym.support.errors import InputError, require_known
from aoi_gym.support.files import require_file, write_atomically
from aoi_gym.terminals.arm import RandomStep, TabularArm
from aoi_gym.terminals.table import USUAL_ENERGY, ModelTable, checked_energy
from aoi_gym.terminals.tabulation import Step, table_of_matrices, table_of_step

AOI_FIELD = "aoi"
UNNAMED = "own model"


class Recipe(NamedTuple):
    """How a model of the library was made. As text it is like ``harq:error=0.5,decay=0.5``."""

    name: str
    parameters: tuple[tuple[str, Any], ...]

    def __str__(self) -> str:
        listed = ",".join(f"{key}={value!r}".replace(" ", "") for key, value in self.parameters)
        return self.name + f":{listed}" * bool(listed)


class TerminalModel:
    """What one terminal remembers, what an action does to it, and what it costs.

    For example::

        class State(NamedTuple):
            aoi: int = 1

        def step(state, action):            # 0 idles, 1 transmits
            delivered = 0.8 * action
            yield delivered, State(1), 1.0  # probability, next state, this slot's cost
            yield 1 - delivered, State(state.aoi + 1), (state.aoi + 1) ** 1.5

        model = TerminalModel(start=State(), step=step, caps={"aoi": 80})

    ``step`` is called here and now, once for each reachable state and action. The model keeps only
    the table of its answers, so it pickles without your code, and equal tables are equal models.

    Args:
        start: The first state: a named tuple of numbers. Its fields are the observation's columns,
            and one that is called ``aoi`` gives the AoI's statistics.
        step: Gives the outcomes of a state and an action. It may repeat a state, and give a
            probability of 0.
        caps: The largest value of some fields. The next state is clipped to it, and the cost is
            not. A result that a cap distorts says so.
        name: A label for tables.
        energy: What each action uses, and so how many actions there are. Action 0 idles, and every
            other takes a channel. With ``(0, 1, 3)``, ``step`` is given the actions 0, 1 and 2.

    Attributes:
        table: Its reachable states and their outcomes.
        recipe: For a model of the library, its name and parameters.
    """

    recipe: Recipe | None = None

    def __init__(
        self,
        start: Any,
        step: Step,
        caps: Mapping[str, float] | None = None,
        name: str = UNNAMED,
        energy: Sequence[float] = USUAL_ENERGY,
    ) -> None:
        self._keep(table_of_step(start, step, caps, checked_energy(energy)), name)

    def _keep(self, table: ModelTable, name: str, recipe: Recipe | None = None) -> None:
        self.whole_table, self.table = table, table.reachable_part()
        self.name, self.recipe, self.digest = str(name), recipe, table.digest()
        for array in (*table.arrays(), *self.table.arrays()):
            array.flags.writeable = False

    @classmethod
    def of_table(
        cls, table: ModelTable, name: str, recipe: Recipe | None = None
    ) -> "TerminalModel":
        model = cls.__new__(cls)
        model._keep(table, name, recipe)
        return model

    @classmethod
    def from_matrices(
        cls,
        transitions: Sequence[Any],
        costs: Sequence[Any],
        start: int = 0,
        name: str = UNNAMED,
        energy: Sequence[float] | None = None,
    ) -> "TerminalModel":
        """Make a model whose one field, ``state``, numbers the rows of the matrices.

        Args:
            transitions: ``[P0, P1, ...]``, one for each action, with idling first; dense or sparse.
            costs: For each action, a number for every state. A reward is minus a cost.
            start: The first state.
            energy: What each action uses. By default idling uses 0, and every other 1.
        """
        counts = [
            len(x) if isinstance(x, Sequence | np.ndarray) else 0 for x in (transitions, costs)
        ]
        if not 2 <= counts[0] == counts[1]:
            raise InputError(
                "There are {} matrices and {} lists of costs. Give one of each for idling and for "
                "each other action, as in from_matrices([P0, P1], [cost0, cost1]).".format(*counts)
            )
        uses = checked_energy([0] + [1] * (counts[0] - 1) if energy is None else energy)
        if len(uses) != counts[0]:
            raise InputError(
                f"energy has {len(uses)} values, for {counts[0]} matrices. Give one for each."
            )
        return cls.of_table(table_of_matrices(transitions, costs, start, uses), name)

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> Path:
        """Write its table to a ``.npz`` file, which a scenario file or a flag can then name."""
        file = Path(path)
        if file.suffix.lower() != ".npz":
            raise InputError(f"{file} does not end in .npz, by which a table is known. Add that.")
        if file.exists() and not overwrite:
            raise InputError(f"{file} exists. Choose another path, or pass overwrite=True.")
        write_atomically(file, self.whole_table.to_bytes())
        return file

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "TerminalModel":
        """Read what ``save`` wrote. That runs no code."""
        require_file(file := Path(path), "table")
        return cls.of_table(ModelTable.from_bytes(file.read_bytes(), str(file)), file.stem)

    @cached_property
    def as_data(self) -> str | dict[str, str]:
        """What runs and results hold of it: its recipe, or else its whole table."""
        if self.recipe:
            return str(self.recipe)
        table = base64.b64encode(self.whole_table.to_bytes()).decode()
        return {"name": self.name, "digest": self.digest, "table": table}

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> "TerminalModel":
        require_known("key of a stored table", data, ("name", "digest", "table"))
        try:
            content = base64.b64decode(data["table"])
        except (binascii.Error, TypeError, ValueError):
            content = b""
        return cls.of_table(
            ModelTable.from_bytes(content, "The stored table"), data.get("name", UNNAMED)
        )

    @property
    def fields(self) -> tuple[str, ...]:
        return self.table.fields

    @property
    def energy(self) -> tuple[float, ...]:
        return self.table.energy

    @property
    def n_actions(self) -> int:
        """How many there are, with idling."""
        return self.table.n_actions

    @property
    def n_states(self) -> int:
        """How many states can be reached."""
        return len(self.table.states)

    @cached_property
    def states(self) -> list[Any]:
        """Every state, as a named tuple. Those that can be reached come first."""
        columns = [
            (values.astype(np.int64) if _are_whole(values) else values).tolist()
            for values in self.whole_table.states.T
        ]
        state_type = collections.namedtuple("State", self.fields)  # type: ignore[misc]
        return list(map(state_type._make, zip(*columns, strict=True)))

    @cached_property
    def arm(self) -> TabularArm:
        """Its reachable states, in the form that the solvers read."""
        return arm_of(self.table)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TerminalModel) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self.whole_table, self.name, self.recipe)

    def __deepcopy__(self, memo: dict[int, Any]) -> "TerminalModel":
        return self  # It never changes.

    def __repr__(self) -> str:
        label = self.recipe or f"{self.name} {self.digest[:8]}"
        return f"<TerminalModel {label}: {self.n_states:,} states of {', '.join(self.fields)}>"

    def _repr_html_(self) -> str:
        ranges = zip(self.fields, self.table.states.min(0), self.table.states.max(0), strict=True)
        rows = {name: f"{low:g} to {high:g}" for name, low, high in ranges}
        if self.energy != USUAL_ENERGY:
            rows["Energy of each action"] = ", ".join(f"{each:g}" for each in self.energy)
        size = f"{self.n_states:,} states, {len(self.table.targets):,} outcomes"
        return card(f"Terminal model: {self.recipe or self.name}", rows | {"Its table": size})


def _are_whole(values: np.ndarray) -> bool:
    return bool(((values % 1 == 0) & (np.abs(values) < 2**53)).all())


def _unpickled(table: ModelTable, name: str, recipe: Recipe | None) -> TerminalModel:
    return TerminalModel.of_table(table, name, recipe)


def arm_of(table: ModelTable) -> TabularArm:
    """Make the arm of a table. A slot is one draw, so there are no exogenous transitions."""
    from scipy import sparse

    count, decisions = len(table.states), []
    for action in range(table.n_actions):
        own, starts = table.outcomes_of(np.arange(count) * table.n_actions + action)
        parts = (table.probabilities[own], table.targets[own], starts.astype(np.int32))
        decisions.append(RandomStep(sparse.csr_array(parts, (count, count))))
    return TabularArm(
        columns=dict(zip(table.fields, table.states.T, strict=True)),
        decisions=tuple(decisions),
        exogenous=(),
        costs=table.expected(table.costs),
        allowed=np.ones((table.n_actions, count), bool),
        start=1.0 * (np.arange(count) == table.start),
    )
