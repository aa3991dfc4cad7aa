"""Put `.green` on DataFrame without importing pandas, so that `--help` answers at once."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def register() -> None:
    """Register the accessor now if pandas is loaded, or else as soon as it is."""
    if "pandas" in sys.modules:
        _attach(sys.modules["pandas"])
    else:
        sys.meta_path.insert(0, _AfterPandas())


def _attach(pandas: ModuleType) -> None:
    if not hasattr(pandas.DataFrame, "green"):
        pandas.DataFrame.green = _Green()


class _Green:
    """A descriptor that loads the package on first use.

    It builds a new accessor each time. The one of pandas 2 caches its accessor on
    the frame, which ties the two in a cycle and keeps large tables in memory.
    """

    def __get__(self, frame: Any, owner: type) -> Any:
        from greenfolio._accessor import GreenAccessor

        return GreenAccessor if frame is None else GreenAccessor(frame)


class _AfterPandas:
    """An import hook that lets the usual finders load pandas, and then attaches."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name != "pandas":
            return None
        specs = (each.find_spec(name, path, target) for each in sys.meta_path if each is not self)
        spec = next(filter(None, specs), None)
        if spec is not None and spec.loader is not None:
            loader: Any = spec.loader
            execute = loader.exec_module

            def exec_module(module: ModuleType) -> None:
                execute(module)
                if module.__name__ == "pandas":
                    _attach(module)
                    sys.meta_path[:] = [each for each in sys.meta_path if each is not self]

            loader.exec_module = exec_module
        return spec
