"""The errors and warnings that users can catch, and helpers that word them."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any


class GreenfolioError(Exception):
    """Base of every error that greenfolio raises."""


class InputError(GreenfolioError, ValueError):
    """Data or a keyword cannot be used as given."""


class Suggested(dict[str, object]):
    """A keyword's table as an error suggests it. What it leaves out is left out on purpose."""


class InfeasibleError(GreenfolioError, ValueError):
    """No portfolio meets all the rules.

    Attributes
    ----------
    rules : tuple of str
        The keywords that conflict.
    suggestion : dict
        Keywords with the nearest values that work; pass them to the same call.
    """

    def __init__(
        self,
        message: str,
        rules: Iterable[str] = (),
        suggestion: Mapping[str, object] | None = None,
    ) -> None:
        super().__init__(message)
        self.rules = tuple(rules)
        self.suggestion: dict[str, Any] = {
            key: Suggested(value) if type(value) is dict else value
            for key, value in (suggestion or {}).items()
        }


class DemandError(InfeasibleError, InputError):
    """The demand is above every rating, or below the benchmark.

    This is both an input error and an infeasible problem, and can be caught as either.
    """


class GreenfolioWarning(UserWarning):
    """Base of every warning that greenfolio gives.

    Attributes
    ----------
    assets : tuple
        Every ticker that the warning is about. Its text names only the first few.
    """

    assets: tuple[object, ...] = ()


class LeverageWarning(GreenfolioWarning):
    """The optimum is levered or concentrated far beyond what a fund can hold."""


class DataWarning(GreenfolioWarning):
    """Some data was left out, or looks wrong."""


class LookAheadWarning(GreenfolioWarning):
    """Figures are used that may not have been known at the time."""


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Prefix `subject` to the message of any GreenfolioError raised within this context."""
    try:
        yield
    except GreenfolioError as error:
        error.args = (f"{subject}: {error}",)
        raise


def listing(names: Iterable[object], most: int = 12) -> str:
    """Join names for a message, counting those that would make it too long."""
    texts = [str(name) for name in names]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def did_you_mean(name: object, known: Iterable[object]) -> str:
    """Return a sentence with the closest known name, or with all of them."""
    choices = {str(choice).lower(): str(choice) for choice in known}
    close = difflib.get_close_matches(str(name).lower(), choices, n=1)
    if close:
        return f"Did you mean {choices[close[0]]!r}?"
    return f"Choose from: {listing(choices.values(), 40)}."


def wrong(key: str, value: object, expected: str) -> InputError:
    library = type(value).__module__.partition(".")[0]
    kind = f"{library} " * (library not in ("builtins", "pandas", "greenfolio"))
    is_short = len(repr(value)) < 60 and "\n" not in repr(value)
    shown = repr(value) if is_short else f"a {kind}{type(value).__name__}"
    return InputError(f"{key} must be {expected}, not {shown}.")
