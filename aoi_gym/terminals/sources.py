"""What stands for a terminal model in a scenario's field, a file or a flag. None runs code."""

import ast
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from aoi_gym.support.errors import InputError, require_known, whole_number
from aoi_gym.terminals.model import TerminalModel
from aoi_gym.terminals.recipes import LIBRARY, parameters_of

_SAME_AS = "same_as"  # in a stored list, the number of an earlier terminal with the same table


def _parameters(text: str) -> dict[str, Any]:
    """Read ``a=1,b=(2,3)``, in which only literals are allowed."""
    truths = re.sub(r"(?i)\b(true|false)\b", lambda found: found[0].capitalize(), text)
    try:
        call: Any = ast.parse(f"f({truths})", mode="eval").body
        if not call.args:
            return {each.arg.lower(): ast.literal_eval(each.value) for each in call.keywords}
    except (SyntaxError, ValueError, AttributeError, TypeError, RecursionError):
        pass
    raise InputError(
        f"The parameters {text!r} cannot be read. Write them like error=0.5,retries=3, with a list "
        "in brackets."
    )


def from_library(name: Any, parameters: Mapping[str, Any]) -> TerminalModel:
    name = str(name).strip().lower().replace("-", "_")
    require_known("terminal model", [name], LIBRARY)
    require_known(f"parameter of {name}", parameters, parameters_of(name))
    return LIBRARY[name](**parameters)


def model_of(source: Any, folder: Path = Path()) -> TerminalModel:
    """Take a model, a library model's name with its parameters, or a stored table or its path."""
    if isinstance(source, TerminalModel):
        return source
    if isinstance(source, Mapping) and "table" in source:
        return TerminalModel.from_data(source)
    if isinstance(source, Mapping) and "name" in source:
        return from_library(source["name"], {k: x for k, x in source.items() if k != "name"})
    if isinstance(source, os.PathLike) or str(source).lower().endswith(".npz"):
        return TerminalModel.load(folder / source)
    if isinstance(source, str):
        name, _, text = source.partition(":")
        if text and "=" not in text:
            raise InputError(
                f"terminal_model is {source!r}. Parameters need names, as in harq:error=0.5. To "
                "use a model of your own, pass the object, or save its table and give that path."
            )
        return from_library(name, _parameters(text))
    raise InputError(
        f"terminal_model is {source!r:.80}. Give a TerminalModel, a library model such as "
        "'harq:error=0.5', or the path of a saved table. Every terminal needs one."
    )


def models_of(given: Any, folder: Path = Path()) -> TerminalModel | list[TerminalModel]:
    """Do the same for one source, or for a list with one for each terminal."""
    if isinstance(given, str) or not (isinstance(given, Sequence) or np.ndim(given) > 0):
        return model_of(given, folder)
    models, named = list[TerminalModel](), dict[str, TerminalModel]()
    for n, source in enumerate(given):
        if isinstance(source, Mapping) and _SAME_AS in source:
            models.append(models[whole_number(_SAME_AS, source[_SAME_AS], 0, n - 1)])
        elif isinstance(source, str):
            models.append(named.get(source) or named.setdefault(source, model_of(source, folder)))
        else:
            models.append(model_of(source, folder))
    return models


def as_data(given: TerminalModel | Sequence[Any]) -> Any:
    """Invert ``models_of``. A table that several terminals have is stored once."""
    if isinstance(given, TerminalModel):
        return given.as_data
    firsts, data = dict[TerminalModel, int](), list[Any]()
    for n, model in enumerate(given):
        is_repeated = isinstance(model, TerminalModel) and not model.recipe
        if is_repeated and firsts.setdefault(model, n) != n:
            data.append({_SAME_AS: firsts[model]})
        else:
            data.append(model.as_data if isinstance(model, TerminalModel) else model)
    return data


def in_short(data: Any, key: str = "name") -> list[str]:
    """Give each terminal's stored model in a word: its recipe, or its table's name or digest."""
    words: list[str] = []
    for each in data if isinstance(data, list) else [data]:
        if isinstance(each, str):
            words.append(each)
        else:
            words.append(words[each[_SAME_AS]] if _SAME_AS in each else each[key])
    return words
