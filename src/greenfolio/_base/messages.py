"""What a call tells its user: errors, warnings with the companies they concern, and progress."""

from __future__ import annotations

import difflib
import os
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from enum import Enum, auto
from types import FrameType
from typing import Any, NamedTuple, Self, TypeVar

from greenfolio._base.text import ticker_key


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
    kind = "" if library in ("builtins", "pandas", "greenfolio") else f"{library} "
    is_short = len(repr(value)) < 60 and "\n" not in repr(value)
    shown = repr(value) if is_short else f"a {kind}{type(value).__name__}"
    return InputError(f"{key} must be {expected}, not {shown}.")


# The companies behind the tickers in a warning: their names, and how much of them is held.


class Event(NamedTuple):
    """Something that one asset's price did on one date. A warning lists it in place of a ticker."""

    asset: Any
    when: str
    remark: str = ""

    def __str__(self) -> str:
        return f"{self.asset} on {self.when}" + (f" ({self.remark})" if self.remark else "")


def asset_of(entry: Any) -> Any:
    """The ticker of an entry in a warning's list, which is a ticker or an `Event`."""
    return entry.asset if isinstance(entry, Event) else entry


def weight_of(weights: Mapping[str, float], entries: Iterable[Any]) -> float:
    """The sum of the weights of these entries' assets, each counted once."""
    return sum(weights.get(key, 0.0) for key in {ticker_key(asset_of(each)) for each in entries})


class Companies(NamedTuple):
    """Names, and absolute weights in the fund and in its index, each by `ticker_key`."""

    names: Mapping[str, str] = {}
    fund: Mapping[str, float] = {}
    members: Mapping[str, float] = {}
    #: What a sentence calls the fund.
    whose: str = "the portfolio"
    #: The fund's weights before its trades, and the positions whose value is not known.
    before: Mapping[str, float] = {}
    unvalued: Mapping[str, float] = {}

    def ranked(self, entries: tuple[Any, ...]) -> tuple[Any, ...]:
        """Sort the entries by weight, largest first. A company's repeat entries come at the end."""
        seen, ranks = Counter[Any](), []
        for each in entries:
            seen[asset_of(each)] += 1
            sizes = (-weight_of(weights, [each]) for weights in (self.fund, self.members))
            ranks.append((seen[asset_of(each)], *sizes))
        return tuple(entries[at] for at in sorted(range(len(entries)), key=ranks.__getitem__))

    def named(self, entry: Any, with_ticker: bool = True) -> Any:
        """The entry with the company's name, if that is known."""
        ticker = asset_of(entry)
        name = self.names.get(ticker_key(ticker), ticker)
        name = f"{name} ({ticker})" if with_ticker and str(name) != str(ticker) else name
        return entry._replace(asset=name) if isinstance(entry, Event) else name

    def touched(self, entries: tuple[Any, ...]) -> str:
        """A sentence on the weight of these entries; empty if no weights are known."""
        fund = (self.whose, {} if weight_of(self.unvalued, entries) else self.fund)
        if weight_of(self.before, entries) > weight_of(self.fund, entries) + 0.001:
            fund = ("the holdings before the trades", self.before)
        parts = [
            f"{_percent(weight_of(weights, entries))} of {whose}"
            for whose, weights in (fund, ("the index", self.members))
            if weights and entries
        ]
        return f"This touches {' and '.join(parts)}." if parts else ""


def _percent(share: float) -> str:
    return "none" if not share else "under 0.1%" if share < 0.001 else f"{share:.1%}"


# Warnings as values, so that a backtest can merge them and a report can place them.


_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_MOST_NAMED = 10


class Figure(Enum):
    """What a warning bears on."""

    OTHER = auto()
    RATING = auto()
    CARBON = auto()
    RISK = auto()


@dataclass(frozen=True)
class Notice:
    """One warning. `{assets}` in the `cause` stands for the list of `assets`.

    Notices of one `kind`, by default those with one cause, are about the same problem, and are
    merged. `size` says how serious a notice is, where that can be measured.
    """

    figure: Figure
    cause: str
    cure: str = ""
    assets: tuple[Any, ...] = ()
    category: type[Warning] = DataWarning
    kind: str = ""
    size: float = 0.0

    def brief(self, most: int = 2) -> str:
        """The cause alone, naming at most this many assets."""
        return self.cause.replace("{assets}", listing(self.assets, most))

    def told(self, companies: Companies) -> str:
        """The whole warning, with the largest companies by name and the weight that it touches."""
        named = tuple(map(companies.named, companies.ranked(self.assets)))
        cause = replace(self, assets=named).brief(_MOST_NAMED)
        return " ".join(filter(None, [cause, self.cure, companies.touched(self.assets)]))

    def __str__(self) -> str:
        return self.told(Companies())


def merged(notices: Iterable[Notice]) -> list[Notice]:
    """One notice of each kind: the largest, naming the assets of all."""
    found: dict[str, Notice] = {}
    for notice in notices:
        known = found.setdefault(notice.kind or notice.cause, notice)
        if known != notice:
            assets = tuple(dict.fromkeys(known.assets + notice.assets))
            largest = notice if notice.size > known.size else known
            found[notice.kind or notice.cause] = replace(largest, assets=assets)
    return list(found.values())


class Gathering:
    """A context that holds back the warnings given within it, and gives each once at its end.

    `notices` has them for a result to keep. If it is `silent`, they are not given at all.
    """

    def __init__(self, silent: bool = False) -> None:
        self.notices: list[Notice] = []
        self.companies: Callable[[], Companies] | None = None
        self._silent = silent

    def __enter__(self) -> Self:
        self._token = _GATHERING.set(self)
        return self

    def __exit__(self, *_: object) -> None:
        _GATHERING.reset(self._token)
        self.notices = merged(self.notices)
        if not self._silent:
            give(self.notices, self.companies)


_GATHERING: ContextVar[Gathering | None] = ContextVar("gathering", default=None)


def give(notices: Iterable[Notice], companies: Callable[[], Companies] | None = None) -> None:
    """Issue the warnings now, or if a `Gathering` is active, when it ends.

    `companies` gives the names and weights that all the warnings of the call then use.
    """
    if (gathering := _GATHERING.get()) is not None:
        gathering.notices.extend(notices)
        gathering.companies = companies or gathering.companies
        return
    notices = list(notices)
    names_assets = any(each.assets for each in notices)
    _raise_warnings(notices, companies() if companies and names_assets else Companies())


def _raise_warnings(notices: Iterable[Notice], companies: Companies) -> None:
    """Warn at the user's own line, however deep in the package the cause lies."""
    for notice in notices:
        frame: FrameType | None = sys._getframe()
        level = 1
        while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
            frame, level = frame.f_back, level + 1
        warning = notice.category(notice.told(companies))
        tickers = tuple(dict.fromkeys(map(asset_of, notice.assets)))
        vars(warning).update(_notice=notice, assets=tickers)
        warnings.warn(warning, stacklevel=level)


def warn(
    cause: str, cure: str = "", figure: Figure = Figure.OTHER, category: type[Warning] = DataWarning
) -> None:
    give([Notice(figure, cause, cure, category=category)])


# A progress bar on standard error after two seconds. Nested work shows only the outer bar.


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
        progress.advance(1 if progress.total is None else 0)
