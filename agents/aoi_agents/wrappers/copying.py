"""``Copier``: copies of a wrapped env that share no state with it, and have other simulators.

``copy.deepcopy`` would not do. It shares functions, so a copied ``lambda`` would go on reading the
user's own env, and it fails on wrappers that forward unknown attributes. A pickle lets us decide
both, and is also quicker to load many times. It never leaves this process.
"""

import enum
import io
import pickle
from collections.abc import Mapping, Sequence
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import gymnasium as gym

from aoi_agents.support.references import is_model, is_users_code, reachable
from aoi_agents.wrappers.parts import is_env
from aoi_gym import Scenario
from aoi_gym.support.introspection import globals_read

_NEVER_COPIED = (type, ModuleType, CodeType, enum.Enum, Scenario, gym.envs.registration.EnvSpec)


class UncopyableError(Exception):
    """Its message names the part, and the cause."""


def _same(value: Any) -> Any:
    return value


def _set_attributes(value: Any, state: tuple[dict[str, Any], dict[str, Any]]) -> None:
    attributes, slots = state
    vars(value).update(attributes)
    for name, content in slots.items():
        setattr(value, name, content)


def _new_cell() -> CellType:
    return CellType()


def _fill_cell(cell: CellType, contents: tuple[Any]) -> None:
    (cell.cell_contents,) = contents


def _new_function(code: CodeType, module: dict, has_own_globals: bool, closure: Any) -> Any:
    return FunctionType(code, dict(module) if has_own_globals else module, closure=closure)


def _fill_function(function: Any, state: tuple[Any, ...]) -> None:
    function.__defaults__, function.__kwdefaults__, attributes, own_globals = state
    vars(function).update(attributes)
    function.__globals__.update(own_globals)


class Copier(pickle.Pickler):
    """Copies of ``root``.

    What the user's classes and modules hold cannot be copied, because code finds it by name. All
    copies share it, and it is in ``shared``.

    Args:
        parts: The envs and wrappers in ``root``. No copy may be left with a way to them.
        holes: Objects that each copy is given others in place of.
        stand_ins: What to copy in place of some objects, by their ``id``.
    """

    def __init__(
        self, root: Any, parts: Sequence[Any], holes: Sequence[Any], stand_ins: Mapping[int, Any]
    ) -> None:
        super().__init__(file := io.BytesIO(), protocol=4)
        self._originals = {id(each) for each in (*parts, *holes)}
        self._stand_ins, self._holes = stand_ins, len(holes)
        self._by_reference = list(holes)
        self._numbers = {id(hole): number for number, hole in enumerate(holes)}
        self._own_globals: dict[int, dict[str, Any]] = {}
        self.shared: dict[int, Any] = {}
        self._find_shared(root)
        try:
            self.dump(root)
        except Exception as error:  # A user's object may refuse in any way.
            holder = type(self._holder(parts, error)).__name__
            raise UncopyableError(f"{holder} cannot be copied: {error}") from None
        self._pickled = file.getvalue()

    def _find_shared(self, root: Any) -> None:
        for code in filter(is_users_code, reachable(root, through_globals=False).values()):
            if id(code) in self._own_globals:
                continue
            own = self._own_globals[id(code)] = {}
            outside = globals_read(code) if isinstance(code, FunctionType) else {"": code}
            for name, value in outside.items():
                if self._originals.isdisjoint(found := reachable(value)):
                    self.shared |= found
                elif isinstance(value, type | ModuleType):
                    raise UncopyableError(
                        f"{value.__name__} refers to the env by a global or class variable, so a "
                        "copy would read the original. It can use self.env instead"
                    )
                else:  # such as the global ``env`` in a script's lambda
                    own[name] = value
                    self._find_shared(value)

    def _holder(self, parts: Sequence[Any], error: Exception) -> Any:
        """The innermost part that cannot be copied."""
        for part in reversed(parts):
            try:
                self.clear_memo()
                self.dump(part)
            except Exception:
                return part
        return error

    def _keep(self, value: Any) -> Any:
        if id(value) not in self._numbers:
            self._numbers[id(value)] = len(self._by_reference)
            self._by_reference.append(value)
        return value

    def persistent_id(self, value: Any) -> int | None:
        is_stock_function = (
            type(value) is FunctionType and not is_users_code(value) and not value.__closure__
        )
        is_kept = issubclass(type(value), _NEVER_COPIED) or id(value) in self.shared
        if is_kept or is_stock_function or is_model(value):
            self._keep(value)
        return self._numbers.get(id(value))

    def reducer_override(self, value: Any) -> Any:
        if id(value) in self._stand_ins:
            return _same, (self._stand_ins[id(value)],)
        if is_env(value):  # whose own way of pickling may drop the inner env, or start afresh
            self._keep(vars(value).get("class_attributes", ()))
            state: Any = object.__getstate__(value) or {}
            state = state if isinstance(state, tuple) else (state, {})
            return object.__new__, (type(value),), state, None, None, _set_attributes
        if type(value) is MethodType:
            return MethodType, (value.__func__, value.__self__)
        if type(value) is CellType:
            return _new_cell, (), (value.cell_contents,), None, None, _fill_cell
        if type(value) is FunctionType:
            own = self._own_globals.get(id(value), {})
            made = (value.__code__, self._keep(value.__globals__), bool(own), value.__closure__)
            state = (value.__defaults__, value.__kwdefaults__, vars(value), own)
            return _new_function, made, state, None, None, _fill_function
        return NotImplemented

    def copy(self, fillings: Sequence[Any]) -> Any:
        """A copy, with these objects in the holes."""
        references = [*fillings, *self._by_reference[self._holes :]]
        return _Loader(self._pickled, references).load()


class _Loader(pickle.Unpickler):
    def __init__(self, pickled: bytes, references: list[Any]) -> None:
        super().__init__(io.BytesIO(pickled))
        self._references = references

    def persistent_load(self, number: int) -> Any:
        return self._references[number]
