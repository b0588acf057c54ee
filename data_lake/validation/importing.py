"""Importing a large library for less."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType
from typing import Any


class _Postponed(ModuleType):
    """Holds a module's place, and imports it when something in it is first asked for."""

    def __getattr__(self, name: str) -> Any:
        if name == "__file__":  # `inspect` asks this of every module
            raise AttributeError(name)
        self.step_aside()
        return getattr(import_module(self.__name__), name)

    def step_aside(self) -> None:
        if sys.modules.get(self.__name__) is self:
            sys.modules.pop(self.__name__, None)


@contextmanager
def postponing(*names: str) -> Iterator[None]:
    """Code that imports these modules within the block pays for them only if it goes on to use them.

    The garbage collector rests meanwhile, since an import makes many objects and little garbage.
    """
    places, was_collecting = [_Postponed(name) for name in names], gc.isenabled()
    for place in places:
        sys.modules.setdefault(place.__name__, place)
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()
        for place in places:
            place.step_aside()
