"""A progress bar on standard error after two seconds. Nested work shows only the outer bar."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from typing import Any, Self, TypeVar

_Item = TypeVar("_Item")
_PATIENCE = 2.0


class Progress:
    """A context for long work. It shows always, never, or (None) after two seconds.

    With a `total`, `over` counts the steps. Without one, each `tick` within it counts as a step.
    """

    def __init__(self, label: str, total: int | None = None, show: bool | None = None) -> None:
        self._label, self.total, self._steps = label, total, 0
        self._bar: Any = None
        self._wait = {None: _PATIENCE, True: 0.0, False: float("inf")}[show]

    def __enter__(self) -> Self:
        self._token = None if _CURRENT.get() else _CURRENT.set(self)
        self._start = time.monotonic()
        return self

    def __exit__(self, *_: object) -> None:
        if self._token is not None:
            _CURRENT.reset(self._token)
        if self._bar is not None:
            self._bar.close()

    def over(self, items: Iterable[_Item]) -> Iterator[_Item]:
        self.advance(0)
        for item in items:
            yield item
            self.advance(1)

    def advance(self, steps: int) -> None:
        self._steps += steps
        if self._bar is None and self._token and time.monotonic() - self._start >= self._wait:
            from tqdm import tqdm

            # A log file keeps every line that a terminal or a notebook overwrites.
            is_live = sys.stderr.isatty() or "ipykernel" in sys.modules
            self._bar = tqdm(
                desc=self._label,
                total=self.total,
                initial=self._steps,
                leave=False,
                mininterval=0.2 if is_live else 10,
                bar_format=None if self.total else "{desc}: step {n:,}",
            )
        if self._bar is not None:
            self._bar.update(self._steps - self._bar.n)


_CURRENT: ContextVar[Progress | None] = ContextVar("progress", default=None)


def tick() -> None:
    """Count one step of work, such as a solve. A bar with a total is redrawn but not advanced."""
    if (progress := _CURRENT.get()) is not None:
        progress.advance(progress.total is None)
