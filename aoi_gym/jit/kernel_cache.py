"""Machine code on disk, under a key that covers everything that it was compiled from.

Numba's own cache misses a change to a function or a constant in another file. This one plugs into
Numba's private interface. Wherever that is not as expected, the kernel is simply compiled.
"""

import contextlib
import hashlib
import os
import pickle
import sys
from typing import Any

import numba
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys

from aoi_gym.support import cache
from aoi_gym.support.fingerprint import Fingerprint
from aoi_gym.support.introspection import is_library, package_of


def _layout(argument: Any) -> Any:
    """A named tuple's type prints without its fields, whose order the machine code depends on."""
    inner = [_layout(each) for each in getattr(argument, "types", ())]
    return str(argument), getattr(argument, "fields", None), inner


class KernelCache(caching.NullCache):
    def __init__(self, compiled: Any, beside: "KernelCache | None" = None) -> None:
        self._compiled = compiled
        self._name = compiled.py_func.__qualname__
        # The fingerprints that the function had in this process, here or in the cache beside.
        self._compiled_from: set[str] = beside._compiled_from if beside else set()
        self._keys: dict[str, str] = {}  # of what is being compiled, by signature

    def load_overload(self, *arguments: Any, **others: Any) -> Any:
        try:
            return self._load(*arguments, **others)
        except Exception:  # Whatever is wrong with the entry or with Numba, compiling mends it.
            return None

    def save_overload(self, *arguments: Any, **others: Any) -> None:
        with contextlib.suppress(Exception):
            self._save(*arguments, **others)

    def has(self, signature: Any) -> bool:
        with contextlib.suppress(Exception):
            key = self._key(signature, self._compiled.targetctx, Fingerprint(self._compiled))
            return cache.load("kernels", key) is not None
        return False

    def _key(self, signature: Any, context: Any, code: Fingerprint) -> str:
        settings = sorted(item for item in os.environ.items() if item[0].startswith("NUMBA_"))
        platform = (sys.version, numba.__version__, context.codegen().magic_tuple(), settings)
        options = sorted(self._compiled.targetoptions.items())
        types = [_layout(argument) for argument in signature]
        module = self._compiled.py_func.__module__
        return repr((module, self._name, code.digest, types, options, platform))

    def _load(self, signature: Any, context: Any) -> Any:
        self._keys.pop(str(signature), None)
        function, code = self._compiled.py_func, Fingerprint(self._compiled)
        self._compiled_from.add(code.digest)
        if package_of(function) == "aoi_gym":  # The envs' code calls nothing but Numba's runtime.
            rtsys.initialize(context)
        else:  # This imports all that Numba can compile, which takes half a second.
            context.refresh()
        key = self._key(signature, context, code)
        # All loaded code shares one table of symbols, where two of one name would be confused.
        function.__qualname__ = f"{self._name}_{hashlib.sha256(key.encode()).hexdigest()[:16]}"
        if "Dispatcher" in key or not may_be_stored(code):
            return None
        self._keys[str(signature)] = key
        stored = cache.load("kernels", key)
        return stored and compiler.CompileResult._rebuild(context, *pickle.loads(stored))

    def _save(self, signature: Any, result: Any) -> None:
        key = self._keys.pop(str(signature))
        # Large arrays are compiled in by their address, which no other process has.
        if Fingerprint(self._compiled).digest in key and not result.library.has_dynamic_globals:
            cache.store("kernels", key, serialize.dumps(result._reduce()))

    def is_current(self) -> bool:
        """False once a constant that it reads has changed since this process compiled it."""
        return not self._compiled_from or self._compiled_from == {
            Fingerprint(self._compiled).digest
        }


def may_be_stored(fingerprint: Fingerprint) -> bool:
    """Whether the fingerprint decides the machine code."""
    return fingerprint.is_exact and all(map(_is_accounted_for, fingerprint.code))


def _is_accounted_for(code: Any) -> bool:
    if package_of(type(code)) != "numba":
        # A user's plain function can be called only through an overload, which lies elsewhere.
        return is_library(package_of(code))
    own = getattr(code, "_cache", None)
    if isinstance(own, KernelCache):
        return own.is_current()
    return package_of(code.__wrapped__) == "aoi_gym"  # one of our intrinsics
