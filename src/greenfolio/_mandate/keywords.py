"""The keywords besides the mandate's, and the one place where a call's keywords are sorted."""

from __future__ import annotations

import datetime as dt
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias, TypedDict

import pandas as pd

from greenfolio._base.disk import PathLike
from greenfolio._base.messages import (
    Figure,
    GreenfolioWarning,
    InputError,
    Notice,
    did_you_mean,
    give,
    warn,
    wrong,
)
from greenfolio._mandate import checks
from greenfolio._mandate.checks import same_term, term
from greenfolio._mandate.factor_model import FactorModel
from greenfolio._mandate.hints import keyword_hint
from greenfolio._mandate.mandate import (
    SETTINGS,
    Labelled,
    Mandate,
    MandateTerms,
    RuleTerms,
    objective_of,
    own_fields,
    read_mandate,
)
from greenfolio._mandate.model_terms import COVARIANCE, INDEX_RETURNS, MEAN, ByDate
from greenfolio._mandate.money import Money
from greenfolio._mandate.overrides import override_notices
from greenfolio._solve.problem import Form

METHODS = ("unconstrained", "sustainable", "green", "subset_search")
#: Keywords under which a mandate is opened without reading the file of its index.
WITHOUT_INDEX_FILE = {"index_weights": None}
MandateLike: TypeAlias = Mandate | PathLike | None


@dataclass(frozen=True, kw_only=True)
class Estimation:
    """How returns become a forecast, and which of the green rules hold."""

    risk_free: Any = term(
        checks.RATE, "the annual rate on cash: a number, or a series by date", 0.0
    )
    periods_per_year: float | None = term(
        checks.POSITIVE, "the number of returns in a year (default: from the dates)"
    )
    mean: Any = term(
        MEAN,
        "the expected returns: historical, james-stein, ewma, equilibrium, or your own annual "
        "figures",
        "historical",
    )
    covariance: Any = same_term(Mandate, "covariance", COVARIANCE, "ledoit-wolf")
    min_history: int | None = term(
        checks.COUNT, "the number of returns that an asset needs before it may be held"
    )
    log_returns: bool = term(checks.SWITCH, "the returns are logarithmic", False)
    gaps: str | None = term(
        checks.NAME,
        "whether the return after a gap includes the move across it: carried or missing",
    )
    method: str = term(
        checks.NAME,
        "which green rules hold: green (the demand, and no brown shorts), sustainable (the "
        "demand alone), unconstrained, or subset_search (the paper's algorithm)",
        "green",
    )
    views: Any = term(checks.VIEWS, "Black-Litterman views on mean=equilibrium")
    factors: tuple[str, ...] | None = same_term(Mandate, "factors")
    index_returns: Any = term(
        INDEX_RETURNS, "an index that is known by its returns alone, such as SPY"
    )

    def __post_init__(self) -> None:
        checks.check_fields(self)
        if self.gaps not in (None, "carried", "missing"):
            raise wrong("gaps", self.gaps, "'carried' or 'missing'")
        if self.views and not self.in_equilibrium:
            raise InputError("views adjust the index's implied returns. Give mean='equilibrium'.")
        if self.method not in METHODS:
            hint = did_you_mean(self.method, METHODS)
            raise InputError(f"method={self.method!r} is unknown. {hint}")

    @property
    def in_equilibrium(self) -> bool:
        return isinstance(self.mean, str) and self.mean == "equilibrium"

    @property
    def has_given_covariance(self) -> bool:
        return hasattr(self.covariance, "columns") or isinstance(
            self.covariance, (FactorModel, ByDate)
        )

    @property
    def fits_factors(self) -> bool:
        return isinstance(self.covariance, str) and self.covariance == "factor"

    @property
    def dated(self) -> dict[str, ByDate]:
        """The mean and the covariance, where they are given by date."""
        given = {"mean": self.mean, "covariance": self.covariance}
        return {key: each for key, each in given.items() if isinstance(each, ByDate)}


@dataclass(frozen=True, kw_only=True)
class Timing:
    """What a decision may see of the data up to its date."""

    window: Any = same_term(Mandate, "window", checks.OPEN)
    score_lag: Any = same_term(Mandate, "score_lag", checks.OPEN)
    max_score_age: Any = same_term(Mandate, "max_score_age", checks.OPEN)
    max_halt: Any = same_term(Mandate, "max_halt", checks.OPEN, "3M")

    def __post_init__(self) -> None:
        checks.check_fields(self)

    @property
    def delays_scores(self) -> bool:
        """Whether the scores that count depend on the date, even without `as_of`."""
        return self.score_lag is not None or self.max_score_age is not None


@dataclass(frozen=True, kw_only=True)
class OneDate(Timing):
    """The timing of a call about a single date."""

    as_of: dt.date | None = term(checks.DATE, "use nothing dated later than this")


@dataclass(frozen=True, kw_only=True)
class Walk(Timing):
    """How a backtest moves through time, and what it pays."""

    rebalance: Any = term(
        checks.SCHEDULE,
        "when to rebalance: a pandas frequency such as ME, QE or YE, a count of periods, or dates",
        "ME",
    )
    cost: Any = term(
        checks.COSTS,
        "transaction cost as a fraction of the amount traded, for all or by ticker",
        0.0,
    )
    borrow_spread: float = term(checks.NOT_NEGATIVE, "annual spread on borrowed cash", 0.0)
    short_fee: float = term(checks.NOT_NEGATIVE, "annual fee on short positions", 0.0)
    on_infeasible: str = term(
        checks.NAME,
        "what to do on a date when the mandate cannot be met: raise, or hold the portfolio",
        "raise",
    )
    start: Any = term(checks.DATE, "no decision before this date")
    delay: int = term(checks.WHOLE, "periods from a decision to its trades", 0)

    def __post_init__(self) -> None:
        checks.check_fields(self)
        if self.on_infeasible not in ("raise", "hold"):
            raise wrong("on_infeasible", self.on_infeasible, "'raise' or 'hold'")
        for key, most in (("cost", 0.5), ("borrow_spread", 1), ("short_fee", 1)):
            _refuse_basis_points(key, getattr(self, key), most)


@dataclass(frozen=True, kw_only=True)
class Dealing:
    """A live fund's money on the day of a rebalance, and how it trades."""

    cash: float = term(checks.AMOUNT, "the cash held, unless the positions list it", 0.0)
    flow: float = term(checks.AMOUNT, "a deposit, or below 0 a withdrawal", 0.0)
    min_trade: float = term(checks.LEAST_AMOUNT, "minimum value of an order", 0.0)
    lot_size: Any = term(checks.LOTS, "shares in a lot: for all, by ticker, or a column", 1.0)
    cost: Any = term(
        checks.COSTS,
        "transaction cost as a fraction of the amount traded, for all or by ticker",
        0.0,
    )

    def __post_init__(self) -> None:
        checks.check_fields(self)
        _refuse_basis_points("cost", self.cost, 0.5)


def _refuse_basis_points(key: str, given: Any, most: float) -> None:
    value = max(given.values(), default=0) if isinstance(given, dict) else given
    if value >= most:
        raise InputError(
            f"{key}={value:g} means {value:.0%}. Give a fraction: 10 basis points is 0.001."
        )


class EstimateTerms(TypedDict, total=False):
    periods_per_year: float | None
    mean: str | Labelled | pd.DataFrame
    covariance: Any
    min_history: int | None
    log_returns: bool
    gaps: str | None
    factors: Sequence[str] | None
    index_returns: str | pd.Series[float] | None


class _MethodTerms(TypedDict, total=False):
    risk_free: float | Labelled
    method: str
    views: Sequence[tuple[Any, ...]] | None


class _TimingTerms(TypedDict, total=False):
    window: int | str | None
    score_lag: Any
    max_score_age: Any
    max_halt: Any


class _DateTerms(_TimingTerms, total=False):
    as_of: Any


class _MoneyTerms(TypedDict, total=False):
    currency: str | None
    exchange_rates: Any


class ScreenTerms(MandateTerms, _DateTerms, total=False):
    """The keywords of a screen."""


class SolveTerms(ScreenTerms, _MethodTerms, _MoneyTerms, total=False):
    """The keywords of a solve from given moments."""


class ReportTerms(RuleTerms, _MethodTerms, EstimateTerms, _DateTerms, _MoneyTerms, total=False):
    """Every keyword of a single solve but `holdings`."""


class Terms(SolveTerms, EstimateTerms, total=False):
    """Every keyword of a single solve."""


class RebalanceTerms(ReportTerms, total=False):
    cash: float
    flow: float
    min_trade: float
    lot_size: int | str | Labelled
    cost: float | Labelled


class BacktestTerms(
    MandateTerms, _MethodTerms, EstimateTerms, _TimingTerms, _MoneyTerms, total=False
):
    rebalance: int | str | Iterable[Any]
    delay: int
    cost: float | Labelled
    borrow_spread: float
    short_fee: float
    on_infeasible: str
    start: Any


class FundFacts(TypedDict, total=False):
    """What a report says of the fund, beyond what the mandate and the data tell."""

    title: str | None
    aim: str | None
    index_name: str | None
    provider: str | None
    currency: str | None
    capital: float | None


class Settings(NamedTuple):
    """The keywords of one call, sorted and checked."""

    mandate: Mandate
    market: Estimation
    timing: OneDate
    money: Money


_DEFAULTS = {holder: holder() for holder in (Estimation, OneDate, Money)}


def sort_terms(mandate: MandateLike, terms: Mapping[str, Any], allowed: Any = Terms) -> Settings:
    """Check a call's keywords, and sort them into the mandate, market, timing and money.

    Keywords override the given mandate. A setting, such as `window`, goes into the resulting
    mandate only if the given one holds it.
    """
    check_keywords(terms, allowed)
    given = as_mandate(mandate, terms)
    terms = with_settings(given, terms)
    others: list[Any] = [
        holder(**own) if (own := pick(terms, holder)) else default
        for holder, default in _DEFAULTS.items()
    ]
    rules = pick(terms, Mandate)
    changes = rules | _settings_used(given, terms)
    mandate = replace(given, **changes) if changes else given
    give(override_notices(given, mandate, rules))
    if mandate.index_weights is not None and others[0].index_returns is not None:
        raise InputError(
            "index_weights and index_returns each define the index. Give the weights if you have "
            "them, and else index_weights=None."
        )
    return Settings(mandate, *others)


def as_mandate(mandate: MandateLike, terms: Mapping[str, Any]) -> Mandate:
    """The mandate of a call with these keywords: itself, that of a file, or an empty one."""
    if isinstance(mandate, (str, os.PathLike)):
        return read_mandate(mandate, terms)
    if mandate is None or isinstance(mandate, Mandate):
        return mandate or Mandate()
    error = wrong("mandate", mandate, "a Mandate or the path of a TOML file")
    if isinstance(mandate, (pd.Series, pd.DataFrame)):
        raise InputError(
            f"{error} Are the arguments swapped? The scores come before it, and several "
            f"tables of them go in one list."
        )
    raise error


def with_settings(mandate: MandateLike, terms: Mapping[str, Any]) -> dict[str, Any]:
    """A call's keywords, and the settings that its mandate holds where they give none."""
    fields = vars(as_mandate(mandate, WITHOUT_INDEX_FILE))
    held = {key: fields[key] for key in SETTINGS if fields[key] is not None}
    model = terms.get("covariance", "factor")
    if not (isinstance(model, str) and model == "factor"):
        held.pop("factors", None)  # they belong to the risk model that the call replaces
    # A call that spells out `currency` in its signature passes None when it is not given.
    return held | {key: x for key, x in terms.items() if key != "currency" or x is not None}


def _settings_used(mandate: Mandate, terms: Mapping[str, Any]) -> dict[str, Any]:
    """The value in `terms` of each setting that the mandate holds, as far as it can hold that."""
    held = (key for key in SETTINGS if getattr(mandate, key) is not None)
    used: dict[str, Any] = {key: terms.get(key) for key in held}
    for key, value in used.items():
        try:
            Mandate(**{key: value})
        except InputError:
            used[key] = None
            if key != "covariance":  # a matrix is data, which nobody expects in a mandate
                cause = f"{key}={value!r} is used, but the result's mandate cannot hold it."
                warn(cause, "Give a span such as '90D'.", category=GreenfolioWarning)
    return used


def check_keywords(terms: Mapping[str, Any], allowed: Any) -> None:
    for key in terms:
        if key not in allowed.__optional_keys__ and key not in own_fields(Mandate):
            hint = keyword_hint(key, allowed.__optional_keys__)
            raise InputError(f"{key!r} is not a keyword of this call. {hint}")


def pick(terms: Mapping[str, Any], holder: Any) -> dict[str, Any]:
    """The keywords that are fields of the dataclass `holder`; of `Mandate`, the rules alone."""
    own = own_fields(holder)
    return {key: value for key, value in terms.items() if key in own}


def without_effect(keyword: str, reason: str) -> Notice:
    cause = f"{keyword} has no effect {reason}."
    return Notice(Figure.OTHER, cause, "Leave it out.", category=GreenfolioWarning)


def overridden(terms: Mapping[str, Any], keyword: str, value: Any, reason: str) -> dict[str, Any]:
    """Return `terms` with `keyword` set to `value`, and warn if the user gave another value."""
    given = terms.get(keyword)
    if given is not None and not (isinstance(given, str) and given == value):
        give([without_effect(keyword, reason)])
    return {**terms, keyword: value}


def idle_keywords(mandate: Mandate, market: Estimation) -> Iterator[Notice]:
    """Yield a warning for each keyword that has no effect, given the other keywords."""
    under = f"on the weights under objective={mandate.objective!r}"
    objective = objective_of(mandate)
    if market.views and not objective.uses_mean:
        yield without_effect("views", under)
    if (
        mandate.risk_aversion != 1
        and objective.form is not Form.QUADRATIC
        and not market.in_equilibrium
    ):
        yield without_effect("risk_aversion", under)
    if market.factors and not market.fits_factors:
        yield without_effect("factors", "without covariance='factor'")
    if mandate.cash_tolerance != Mandate.cash_tolerance and not mandate.fully_invested:
        yield without_effect("cash_tolerance", "without fully_invested")
    if mandate.qualifies and mandate.min_green_share is None and not mandate.fund_name:
        yield without_effect("qualifies", "without min_green_share or fund_name")
    if mandate.issuer and not (
        mandate.ucits or mandate.max_names or mandate.max_weight is not None
    ):
        yield without_effect("issuer", "without ucits, max_names or max_weight")
