"""What makes a function a model of the library: it can be named, stored by name, and varied."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from aoi_gym.terminals.model import Recipe, TerminalModel

Maker = TypeVar("Maker", bound=Callable[..., TerminalModel])
LIBRARY: dict[str, Callable[..., TerminalModel]] = {}
_MOST_KEPT = 32  # models of each function


def _canonical(value: Any) -> Any:
    """Spell equal parameters alike: 1.0 as 1, and any list as a tuple."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, list | tuple | range):
        return tuple(map(_canonical, value))
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _is_data(value: Any) -> bool:
    is_number = isinstance(value, int | float | None)
    return is_number or (isinstance(value, tuple) and all(map(_is_data, value)))


def library_model(make: Maker) -> Maker:
    """List ``make`` in the library. A model whose parameters are all numbers gets a ``recipe``."""
    signature, made = inspect.signature(make), dict[str, TerminalModel]()

    @functools.wraps(make)
    def named(*arguments: Any, **keywords: Any) -> TerminalModel:
        bound = signature.bind(*arguments, **keywords)
        parameters = {key: _canonical(value) for key, value in bound.arguments.items()}
        if not all(map(_is_data, parameters.values())):
            return TerminalModel.of_table(make(**parameters).whole_table, make.__name__)
        recipe = Recipe(make.__name__, tuple(parameters.items()))
        if (model := made.get(str(recipe))) is None:
            model = TerminalModel.of_table(make(**parameters).whole_table, recipe.name, recipe)
            made[str(recipe)] = model
            if len(made) > _MOST_KEPT:
                del made[next(iter(made))]
        return model

    LIBRARY[make.__name__] = named
    return named  # type: ignore[return-value]


def parameters_of(name: str) -> list[str]:
    return list(inspect.signature(LIBRARY[name]).parameters)


def with_parameters(model: TerminalModel, values: Mapping[str, Any]) -> TerminalModel:
    """Make a library model again, with those of these values that are its parameters."""
    if not model.recipe:
        return model
    own = {key: x for key, x in values.items() if key in parameters_of(model.recipe.name)}
    return LIBRARY[model.recipe.name](**dict(model.recipe.parameters) | own)
