"""A *slice* of a model's states: some fields run over their lowest values, the rest are held."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from aoi_gym import InputError
from aoi_gym.support.errors import real_number, require_known
from aoi_gym.terminals.table import ModelTable


class Slice(NamedTuple):
    values: list[np.ndarray]  # of each running field
    states: np.ndarray  # with an axis for each, and -1 where there is no such state
    held: dict[str, float]


def chosen_fields(table: ModelTable, fields: Any, most: int) -> list[str]:
    """By default they are the first ones."""
    given = [fields] if isinstance(fields, str) else fields
    names = list(table.fields[:most] if fields is None else given)
    require_known("field", names, table.fields)
    if not 0 < len(set(names)) == len(names) <= most:
        raise InputError(f"fields is {fields!r}. Give up to {most} different ones.")
    return names


def slice_of(
    table: ModelTable, fields: list[str], at: Mapping[str, float] | None, size: int
) -> Slice:
    """Each other field is held at its value in ``at``, or else at the start's."""
    columns = dict(zip(table.fields, table.states.T, strict=True))
    require_known("field in at", at or (), [name for name in columns if name not in fields])
    held = {name: x[table.start] for name, x in columns.items() if name not in fields}
    held |= {name: real_number(name, x, -1e300) for name, x in (at or {}).items()}
    is_in = np.ones(len(table.states), bool)
    for name, value in held.items():
        is_in &= np.isclose(columns[name], value, rtol=1e-9, atol=0)
    if not is_in.any():
        raise InputError(f"No state has {in_words(held)}. Give other values in at.")
    values = [np.unique(columns[name][is_in])[:size] for name in fields]
    for name, own in zip(fields, values, strict=True):
        is_in &= columns[name] <= own[-1]
    states = np.full([len(own) for own in values], -1)
    places = (
        np.searchsorted(own, columns[x][is_in]) for x, own in zip(fields, values, strict=True)
    )
    states[tuple(places)] = np.flatnonzero(is_in)
    return Slice(values, states, held)


def in_words(held: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in held.items())
