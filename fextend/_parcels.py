"""Sending a call to another process, so that it means there what it means here.

A worker outlives the call that started it, and keeps the modules that it imported. So the user's
own code travels by value, with its globals as they are now. What cannot travel, such as a file
that a function reads, shows in a fingerprint that the worker must reproduce.
"""

import io
import os
import pickle
import site
import sys
import sysconfig
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from fextend._types import Array

# Another processor may round differently, and terms may cancel.
AGREEMENT = 1e-9

_IMPORT_STATE = ("__builtins__", "__loader__", "__spec__")
_REGISTRY_LOCK = threading.Lock()


def pack(calls: list[Callable[[], Any]], fingerprint: Callable[[], Array]) -> list[bytes]:
    """Pickle each call, with ``fingerprint`` and what that returns here."""
    expected = fingerprint()
    contents = [(call, fingerprint, expected) for call in calls]
    try:
        return _pack(contents, _users_module)
    except Exception:  # A module that holds a lock, say, can still be imported by its name.
        return _pack(contents, lambda _: None)


def _pack(contents: list[Any], module_to_copy: Callable[[Any], ModuleType | None]) -> list[bytes]:
    import cloudpickle  # Slow to import, and needed only with workers.

    registered: list[ModuleType] = []

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, value: Any) -> Any:
            module = module_to_copy(value)
            if module is not None and module is value:  # Filled last, as it may refer to itself.
                names = {k: v for k, v in vars(value).items() if k not in _IMPORT_STATE}
                return _empty_module, (value.__name__,), names
            if module and module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                registered.append(module)
            return super().reducer_override(value)

    def parcel(content: Any) -> bytes:
        Pickler(file := io.BytesIO()).dump(content)
        return file.getvalue()

    with _REGISTRY_LOCK:
        try:
            return [*map(parcel, contents)]
        finally:
            for module in registered:
                cloudpickle.unregister_pickle_by_value(module)


def unpack(parcel: bytes) -> Callable[[], Any]:
    """Return the call. Raise if the fingerprint is another in this process."""
    parts: tuple[Callable[[], Any], Callable[[], Any], Any] = pickle.loads(parcel)
    call, fingerprint, expected = parts
    found = fingerprint()
    if found.shape != expected.shape or not np.allclose(
        found, expected, rtol=AGREEMENT, atol=0, equal_nan=True
    ):
        raise ValueError("its functions give other values there")
    return call


def _users_module(value: Any) -> ModuleType | None:
    """Return the module of a function or class, or a module itself, if the user may edit it."""
    if isinstance(value, ModuleType):
        name = value.__name__
    elif isinstance(value, type | FunctionType):
        name = value.__module__
    else:
        return None
    module = value if isinstance(value, ModuleType) else sys.modules.get(name)
    file = getattr(module, "__file__", None)
    if (
        not isinstance(file, str)
        or _is_ours(name)
        or not file.endswith(".py")
        or file.startswith(_libraries())
    ):
        return None
    return module


def _empty_module(name: str) -> ModuleType:
    return ModuleType(name)


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] in ("fextend", "core_solvers")


@cache
def _libraries() -> tuple[str, ...]:
    """Return the folders of Python's own modules and of installed packages."""
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    folders.append(str(Path(np.__file__).parents[1]))
    return tuple(folder + os.sep for folder in folders)
