"""The investor's rules and the other settings of a call, into which its keywords are sorted."""

from __future__ import annotations

import dataclasses
import datetime as dt
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any, NamedTuple, TypeAlias, cast

import pandas as pd

from greenfolio._base.disk import PathLike
from greenfolio._base.messages import (
    Figure,
    GreenfolioWarning,
    InputError,
    Notice,
    Suggested,
    about,
    give,
    listing,
    warn,
    wrong,
)
from greenfolio._base.text import group_key, ticker_key
from greenfolio._mandate import checks, table_terms, units
from greenfolio._mandate.checks import OTHERS, Range, same_term, term
from greenfolio._mandate.expressions import names_in
from greenfolio._mandate.keywords import GroupLimits, Labelled, Level, Terms, Weights, keyword_hint
from greenfolio._mandate.limits import (
    ASSET,
    CONDITIONS,
    LIMITS,
    RELAX,
    Limit,
    conditions_of,
    is_kept,
    limit_columns,
    statements,
)
from greenfolio._mandate.money import Money
from greenfolio._mandate.objectives import OBJECTIVES, Objective
from greenfolio._mandate.table_terms import ByDate, CheckedWeights, FactorModel
from greenfolio._mandate.toml import INDEX_FILE, IndexFile, read_terms, write_mandate
from greenfolio._parsing.labels import word
from greenfolio._parsing.sizes import is_weight

# The investor's rules. Each field is also a keyword of every call and a command-line flag.


#: The fields that are no rules, but say how the data are used. As keywords of a call, they belong
#: to the market, the timing or the money.
SETTINGS = ("window", "score_lag", "max_score_age", "max_halt", "covariance", "factors", "currency")


@dataclass(frozen=True, kw_only=True, repr=False)
class Mandate:
    """The rules that a portfolio must keep.

    Scores, the benchmark and the demand are in the scores' own units. Weights are
    fractions of wealth, and risk is annual. A Series is copied into a dict. Every field is also a
    keyword of the calls that take a mandate, and overrides it there. A mandate may also hold the
    settings on dates, risk and currency that each of its calls should use.

    Raises
    ------
    InputError
        If a field is unknown, or its value has the wrong type or range.

    Examples
    --------
    >>> import greenfolio as gf
    >>> gf.Mandate(scale="sustainalytics", benchmark=20, demand=18, long_only=True)
    Mandate(scale='sustainalytics', benchmark=20.0, demand=18.0, long_only=True)
    """

    column: str | None = term(
        checks.NAME,
        "the column of the scores that holds the ESG score, or an expression such as "
        "0.5 * E + 0.3 * S + 0.2 * G",
    )
    scale: str | tuple[float, float] | None = term(
        checks.SCALE,
        "how to read the score: a provider such as sustainalytics, msci or refinitiv; percent; "
        "rank; or the worst and the best score. By default 0 is worst and 1 is best",
    )
    benchmark: Level = term(
        checks.LEVEL,
        "the score that parts brown assets from green ones; it is not the index. Give a score, "
        "median, mean, a quantile such as q75, or index for the index's rating. Unless it is "
        "given, it moves down to a lower demand",
        checks.Default("median"),
        unit=units.SCORE,
    )
    demand: Level | None = term(
        checks.DEMAND,
        "the rating that the whole portfolio must reach: a score, one relative to the index "
        "such as index+10%, or false for none (default: the benchmark)",
        unit=units.SCORE,
    )
    cash_score: Level | None = term(
        checks.LEVEL, "the rating of cash (default: the benchmark)", unit=units.SCORE
    )
    risk_aversion: float = term(
        checks.POSITIVE,
        "the weight of variance against return: 1 maximises growth, and 2 is half Kelly",
        1.0,
        unit=units.NUMBER,
    )
    long_only: bool = term(checks.SWITCH, "allow no short positions", False)
    fully_invested: bool = term(
        checks.SWITCH, "hold no cash, so that the risky weights sum to 1", False
    )
    min_cash: float | None = term(
        checks.NUMBER, "minimum weight of cash; 0 forbids borrowing", unit=units.WEIGHT
    )
    min_weight: float | Labelled | None = term(
        checks.PER_ASSET, "minimum weight of each asset, for all or by ticker", unit=units.WEIGHT
    )
    max_weight: float | Labelled | None = term(
        checks.PER_ASSET, "maximum weight of each asset, for all or by ticker", unit=units.WEIGHT
    )
    max_leverage: float | None = term(
        checks.NOT_NEGATIVE, "maximum gross exposure, long plus short", unit=units.GROSS_WEIGHT
    )
    exclude: Iterable[Any] = term(checks.BANS, "tickers not to hold", ())
    worst_score: float | str | None = term(
        checks.SCORE, "hold no asset whose score is worse than this", unit=units.SCORE
    )
    group_limits: GroupLimits | None = term(
        checks.GROUPS,
        "minimum and maximum net weight of each group in a column, such as the sectors",
        unit=units.WEIGHT,
    )
    metric_limits: Mapping[str, Range] | None = term(
        checks.RANGES,
        "minimum and maximum of the portfolio's weighted figure in a column, such as carbon",
        unit=units.NUMBER,
    )
    max_volatility: float | None = term(
        checks.NOT_NEGATIVE, "maximum ex-ante volatility, per year", unit=units.VOLATILITY
    )
    index_weights: Weights | str | None = term(
        table_terms.INDEX,
        "the index to track or to compare with: its weights, dated or not, or a column of the "
        "scores such as market values",
        unit=units.SHARE,
    )
    max_tracking_error: float | None = term(
        checks.NOT_NEGATIVE, "maximum ex-ante tracking error, per year", unit=units.TRACKING_ERROR
    )
    holdings: Weights | None = term(
        checks.WEIGHTS, "the current weights, from which turnover is counted", unit=units.SHARE
    )
    max_turnover: float | None = term(
        checks.NOT_NEGATIVE,
        "maximum turnover: the weight bought plus the weight sold",
        unit=units.TURNOVER,
    )
    turnover_penalty: float | Labelled = term(
        checks.COSTS,
        "the price of trading in the objective, per unit traded, for all or by ticker",
        0.0,
        unit=units.NUMBER,
    )
    objective: str = term(
        checks.one_of(*OBJECTIVES),
        "what to optimize: growth, the highest growth rate; tracking, the lowest tracking error; "
        "variance, the lowest volatility; rating, the greenest portfolio; sharpe, the highest "
        "Sharpe ratio; or distance, the weights nearest to the index's",
        "growth",
    )
    max_active_weight: float | None = term(
        checks.NOT_NEGATIVE,
        "maximum active weight of each asset, above or below its weight in the index",
        unit=units.SMALL_WEIGHT,
    )
    max_index_multiple: float | None = term(
        checks.NOT_NEGATIVE,
        "maximum weight of each asset, as a multiple of its weight in the index",
        unit=units.INDEX_MULTIPLE,
    )
    active_group_limits: GroupLimits | None = term(
        checks.GROUPS,
        "minimum and maximum active weight of each group in a column, such as the sectors",
        unit=units.SMALL_WEIGHT,
    )
    relative_metric_limits: Mapping[str, Range] | None = term(
        checks.RANGES,
        "minimum and maximum of the portfolio's figure in a column, as multiples of the index's "
        "figure",
        unit=units.SHARE_OF_INDEX,
    )
    risk_basis: str = term(
        checks.one_of("in-sample", "out-of-sample"),
        "whether limits on volatility and tracking error hold in-sample, or out-of-sample on "
        "held-out dates",
        "in-sample",
    )
    demand_buffer: float = term(
        checks.NOT_NEGATIVE,
        "points of score by which to exceed the demand, so that drift does not breach it",
        0.0,
        unit=units.NUMBER,
    )
    unrated_score: Level | None = term(
        checks.LEVEL,
        "let assets without a score be held, and count them at this score or at worst",
        unit=units.SCORE,
    )
    min_coverage: float | None = term(
        checks.SHARE, "minimum share of the long positions that has a score", unit=units.SHARE
    )
    strict_demand: bool = term(
        checks.SWITCH,
        "the long holdings must meet the demand without help from cash, leverage or shorts",
        False,
    )
    raters: Mapping[str, Mapping[str, Any]] | None = term(
        checks.RATERS,
        "further ESG providers by column, each with its own scale, benchmark and demand",
    )
    climate: Mapping[str, Any] | None = term(
        checks.CLIMATE,
        "the EU's rules for climate benchmarks. Keys: standard (paris-aligned or "
        "climate-transition); emissions (the columns of tonnes to add up) and value (the column "
        "of EVIC, in millions), or else a ready intensity; high_impact (a column of NACE codes, "
        "or of true and false); exclusions (a column for each business); and optionally revenue, "
        "value_unit, scopes, estimate, cut, rate, base_date, base_intensity, base_value, base_lag, "
        "base_scopes and date. A standard needs index_weights; without one, it just measures "
        "carbon",
    )
    max_names: int | None = term(
        checks.COUNT,
        "cardinality: the maximum number of assets held, or with issuer of issuers",
        unit=units.COUNT,
    )
    min_position: float | None = term(
        checks.SHARE, "minimum weight of any asset that is held", unit=units.SMALL_WEIGHT
    )
    issuer: str | None = term(
        checks.NAME, "a column that says which share classes and bonds belong to one issuer"
    )
    ucits: bool = term(
        checks.SWITCH,
        "the 5/10/40 rule: at most 10% per issuer, and those above 5% sum to at most 40%",
        False,
    )
    cash_tolerance: float = term(
        checks.SHARE,
        "the cash that a fully invested fund may hold and still pass a check",
        0.005,
        unit=units.CASH_MARGIN,
    )
    exposure_limits: Mapping[str, Range] | None = term(
        checks.RANGES,
        "minimum and maximum net exposure to a column, such as beta",
        unit=units.NUMBER,
    )
    max_cvar: float | None = term(
        checks.NOT_NEGATIVE,
        "maximum CVaR: the mean loss per period in the worst 5% of periods",
        unit=units.LOSS,
    )
    max_trade: float | Labelled | None = term(
        checks.SIZES, "maximum weight bought or sold in each asset", unit=units.SMALL_WEIGHT
    )
    exclusions: Mapping[str, str] | None = term(
        checks.EXCLUSIONS,
        "businesses not to hold, each with its column: weapons, tobacco, norms, harm, coal, oil, "
        "gas or power",
    )
    min_green_share: float | None = term(
        checks.SHARE,
        "minimum net weight in green assets, or in the assets that qualifies marks",
        unit=units.SHARE,
    )
    qualifies: str | Mapping[str, Iterable[str]] | None = term(
        checks.MARKING_COLUMN,
        "a true-or-false column, or a column with some of its values, that marks the assets which "
        "count towards min_green_share and fund_name",
    )
    fund_name: str | Iterable[str] | None = term(
        checks.FUND_NAME,
        "the kinds of term in the fund's name, for ESMA's rules: transition, social, governance, "
        "environmental, impact or sustainable",
    )
    limits: Iterable[Limit | Mapping[str, Any]] = term(
        LIMITS, "limits of your own on any sum, ratio or average, each a Limit", ()
    )
    exclude_if: str | Mapping[str, str] | None = term(
        CONDITIONS, "hold no asset that meets this condition, or any of these named conditions"
    )
    relax: Mapping[str, float | bool | str] | None = term(
        RELAX,
        "the rules that give way if all cannot be met, in order, each with how far it may be "
        "widened, or true for no bound",
    )
    drift_buffer: Any = term(
        checks.DRIFT,
        "keep margins within the limits, for the drift of prices over this time, such as 3M",
    )
    esg_preference: float = term(
        checks.NOT_NEGATIVE,
        "the growth a year that one unit of rating, on the scale from 0 to 1, is worth",
        0.0,
        unit=units.NUMBER,
    )
    asset_class: str | None = term(
        checks.NAME,
        "the column that says equity, bond, government bond, fund or cash (default: one of that "
        "name in the scores or the holdings)",
    )
    indirect_tolerance: float = term(
        checks.SHARE,
        "the most weight that each ban allows in banned companies through funds",
        0.0,
        unit=units.CASH_MARGIN,
    )
    window: Any = term(
        checks.SPAN, "the history that each estimate uses: a count of periods, or a span such as 3Y"
    )
    score_lag: Any = term(checks.SPAN, "delay before a score is known, such as 3M")
    max_score_age: Any = term(checks.SPAN, "age at which a score expires, such as 2Y")
    max_halt: Any = term(
        checks.SPAN, "how long to wait for an asset's next price before it counts as delisted"
    )
    covariance: str | None = term(
        table_terms.COVARIANCE_NAME,
        "the risk model: ledoit-wolf, constant-correlation, single-index, sample or factor; or in "
        "a call, your own annual matrix or factor model (default: ledoit-wolf, but "
        "constant-correlation for bills or bonds beside stocks)",
    )
    factors: Iterable[str] | None = term(
        table_terms.COLUMNS,
        "columns of the scores for covariance=factor (default: sector and country)",
    )
    currency: str | None = same_term(Money, "currency")

    def __post_init__(self) -> None:
        checks.check_fields(self)

    def __repr__(self) -> str:
        shown = ", ".join(f"{key}={value!r}" for key, value in stated(self).items())
        return f"Mandate({shown})"

    def __hash__(self) -> int:
        return hash(tuple(stated(self)))

    @classmethod
    def from_toml(cls, path: PathLike) -> Mandate:
        """Read a mandate file.

        Parameters
        ----------
        path : path
            A TOML file whose keys are the fields, as `to_toml` writes it. If it names an
            `index_file`, the index's weights are read from there.

        Returns
        -------
        Mandate

        Raises
        ------
        InputError
            If the file cannot be read, a key is unknown, or a value has the wrong type.
        """
        return cls(**vars(read_mandate(path, {})))

    def to_toml(self, path: PathLike | None = None) -> str:
        """Write the mandate as TOML.

        Parameters
        ----------
        path : path, optional
            The file to write. Without it, the text is only returned.

        Returns
        -------
        str
            The TOML text.

        Raises
        ------
        InputError
            If the file cannot be written.
        """
        terms, file = stated(self), getattr(self.index_weights, "file", None)
        if file is not None and path is not None:
            terms = {INDEX_FILE: file.entry_in(path), **terms}
        return write_mandate(terms, path)


def read_mandate(path: PathLike, call: Mapping[str, Any]) -> Mandate:
    """The mandate in a TOML file, with the weights that its index's file has now.

    `call` has the keywords of the call, which may replace the index, or give the rates for it.
    """
    terms = read_terms(path, [*Mandate.__dataclass_fields__, INDEX_FILE])
    entry = terms.pop(INDEX_FILE, None)
    with about(str(path)):
        mandate = Mandate(**terms)
        if entry is None or "index_weights" in call:
            return mandate
        file = IndexFile.stated_in(path, entry)
    currency, day = call.get("currency") or mandate.currency, call.get("as_of")
    money = Money(currency=currency, exchange_rates=call.get("exchange_rates"))
    read = file.read_or(mandate.index_weights, day and checks.date("as_of", day), money)
    if isinstance(weights := table_terms.INDEX.check("index_weights", read), CheckedWeights):
        weights.file = file
    return replace(mandate, index_weights=weights)


class _UnknownFieldError(InputError, TypeError):
    """Also a TypeError, which Python raises for an unknown keyword and programs may catch."""


def _with_hints(init: Callable[..., None]) -> Callable[..., None]:
    """The generated constructor, with advice on a keyword that is no field."""

    @wraps(init)
    def checked(self: Mandate, *given: Any, **terms: Any) -> None:
        for key in terms.keys() - Mandate.__dataclass_fields__.keys():
            hint = keyword_hint(key, Mandate.__dataclass_fields__, "help(greenfolio.Mandate)")
            raise _UnknownFieldError(
                f"{key!r} is not a field of Mandate. {hint} Give data and forecasts, such as "
                "risk_free, with the call."
            )
        init(self, *given, **terms)

    return checked


Mandate.__init__ = _with_hints(Mandate.__init__)  # type: ignore[method-assign]


def stated(terms: Any) -> dict[str, Any]:
    """The fields of a dataclass of keywords that differ from their defaults."""
    values = ((spec, getattr(terms, spec.name)) for spec in dataclasses.fields(terms))
    return {
        spec.name: value
        for spec, value in values
        if hasattr(value, "items") or value != spec.default or _is_given(value, spec.default)
    }


def _is_given(value: Any, default: Any) -> bool:
    return isinstance(default, checks.Default) and not isinstance(value, checks.Default)


def own_fields(holder: Any) -> dict[str, dataclasses.Field[Any]]:
    """The fields of a dataclass of keywords by name; of `Mandate`, without its `SETTINGS`."""
    specs = holder.__dataclass_fields__.items()
    return {key: spec for key, spec in specs if holder is not Mandate or key not in SETTINGS}


def differing_rules(one: Mandate, other: Mandate) -> list[str]:
    """The rules in which two mandates differ, leaving the current holdings aside."""
    keys = (key for key in own_fields(Mandate) if key != "holdings")
    return [key for key in keys if getattr(one, key) != getattr(other, key)]


def objective_of(mandate: Mandate) -> Objective:
    return OBJECTIVES[mandate.objective]


def needs_holdings(mandate: Mandate) -> bool:
    """Whether the mandate limits or penalises trades, and so needs the current weights."""
    is_limited = mandate.max_turnover is not None or mandate.max_trade is not None
    return is_limited or bool(mandate.turnover_penalty)


def for_first_purchase(mandate: Mandate) -> Mandate:
    """The mandate without its limits and its penalty on trades.

    Those are meant for rebalancing, and not for the first purchase of a fund that is all cash.
    """
    if not needs_holdings(mandate):
        return mandate
    return replace(mandate, max_turnover=None, max_trade=None, turnover_penalty=0.0)


#: The fields whose values are scores.
SCORE_FIELDS = tuple(
    spec.name for spec in dataclasses.fields(Mandate) if spec.metadata["unit"] is units.SCORE
)


def metric_columns(mandate: Mandate) -> dict[str, str]:
    """The columns whose figures a short form of a limit is on, each with a keyword that is."""
    keys = ("metric_limits", "relative_metric_limits", "exposure_limits")
    return {column: key for key in keys for column in getattr(mandate, key) or ()}


def figure_columns(mandate: Mandate) -> list[str]:
    """The columns, other than the score, whose figures or ratings the rules read."""
    index = [mandate.index_weights] if isinstance(mandate.index_weights, str) else []
    climate = checks.climate_columns(mandate.climate or {})
    screens = [*(mandate.exclusions or {}).values(), *checks.marking_columns(mandate.qualifies)]
    screens += [
        name for text in conditions_of(mandate.exclude_if).values() for name in names_in(text)
    ]
    limited = [name for limit in limits_of(mandate) for name in limit_columns(limit)]
    return [*metric_columns(mandate), *limited, *(mandate.raters or ()), *climate, *screens, *index]


def limits_of(mandate: Mandate) -> tuple[Limit, ...]:
    return cast(tuple[Limit, ...], mandate.limits)


def money_columns(mandate: Mandate) -> dict[str, str]:
    """The columns of money that a mandate names, each with the keyword that names it."""
    climate = mandate.climate or {}
    keys = {climate[key]: f"climate[{key!r}]" for key in ("value", "revenue") if key in climate}
    if isinstance(index := mandate.index_weights, str) and not is_weight(index):
        keys.setdefault(index, "index_weights")
    return keys


def group_columns(mandate: Mandate) -> list[str]:
    own = [each.by for each in limits_of(mandate) if each.by is not None and each.by != ASSET]
    return [*(mandate.active_group_limits or ()), *(mandate.group_limits or ()), *own]


def named_columns(mandate: Mandate) -> list[str]:
    """Every column but the score that the mandate names, or that its expressions may name."""
    others = [
        *names_in(mandate.column or "")[1:],
        *filter(None, [mandate.issuer, mandate.asset_class]),
    ]
    return [*figure_columns(mandate), *group_columns(mandate), *others]


def needs_score(mandate: Mandate) -> bool:
    """Whether a score column must be found. A mandate on other figures can do without one."""
    on_others = mandate.climate or mandate.raters or metric_columns(mandate)
    screens = mandate.exclusions or mandate.qualifies or mandate.exclude_if
    bans_in_tracker = mandate.exclude and objective_of(mandate).follows_index
    can_do_without = on_others or screens or mandate.limits or bans_in_tracker
    return is_about_score(mandate) or not (can_do_without or mandate.demand is False)


def is_about_score(mandate: Mandate) -> bool:
    """Whether the mandate states anything that only a score can meet."""
    keys = {"column", "scale", "benchmark", "demand", "demand_buffer", "cash_score", "worst_score"}
    keys.add("esg_preference")
    if mandate.demand is False:
        keys.remove("demand")
    if mandate.benchmark == Mandate.benchmark:
        keys.remove("benchmark")
    if not mandate.raters:
        keys |= {"unrated_score", "min_coverage", "strict_demand"}
        if not mandate.qualifies:
            keys.add("min_green_share")
    return objective_of(mandate).seeks_rating or not keys.isdisjoint(stated(mandate))


# The keywords besides the mandate's, and the one place where a call's keywords are sorted.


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
        table_terms.MEAN,
        "the expected returns: historical, james-stein, ewma, equilibrium, or your own annual "
        "figures",
        "historical",
    )
    covariance: Any = same_term(Mandate, "covariance", table_terms.COVARIANCE)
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
        table_terms.INDEX_RETURNS, "an index that is known by its returns alone, such as SPY"
    )
    funds: Any = term(
        table_terms.FUNDS,
        "what each fund holds, by its ticker, or a folder of files named by ticker. Rules on "
        "companies then look through the funds",
    )

    def __post_init__(self) -> None:
        checks.check_fields(self)
        if self.gaps not in (None, "carried", "missing"):
            raise wrong("gaps", self.gaps, "'carried' or 'missing'")
        if self.views and not self.in_equilibrium:
            raise InputError("views adjust the index's implied returns. Give mean='equilibrium'.")
        checks.one_of(*METHODS).check("method", self.method)

    @property
    def in_equilibrium(self) -> bool:
        return isinstance(self.mean, str) and self.mean == "equilibrium"

    @property
    def has_given_covariance(self) -> bool:
        given = self.covariance
        return hasattr(given, "columns") or isinstance(given, (FactorModel, ByDate))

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
        for key in _CHARGES:
            _check_charge(key, getattr(self, key))


@dataclass(frozen=True, kw_only=True)
class Dealing:
    """A live fund's money on the day of a rebalance, and how it trades."""

    cash: float = term(checks.AMOUNT, "the cash held, unless the positions list it", 0.0)
    flow: float = term(checks.AMOUNT, "a deposit, or below 0 a withdrawal", 0.0)
    min_trade: float = term(checks.LEAST_AMOUNT, "minimum value of an order", 0.0)
    lot_size: Any = term(checks.LOTS, "shares in a lot: for all, by ticker, or a column", 1.0)
    cost: Any = same_term(Walk, "cost", default=0.0)

    def __post_init__(self) -> None:
        checks.check_fields(self)
        _check_charge("cost", self.cost)


#: For each charge, the size from which it looks like percent, and that from which it is refused.
_CHARGES = {"cost": (0.03, 0.5), "borrow_spread": (0.1, 1), "short_fee": (0.2, 1)}


def _check_charge(key: str, given: Any) -> None:
    suspect, most = _CHARGES[key]
    value = max(given.values(), default=0) if isinstance(given, dict) else given
    if value >= most:
        raise InputError(
            f"{key}={value:g} means {value:.0%}. Give a fraction: 10 basis points is 0.001."
        )
    if value >= suspect:
        cause = f"{key}={value:g} means {value:.0%}, as it is a fraction."
        warn(cause, f"For {value:g}%, give {value / 100:g}.")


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
    if "limits" in rules and "relax" not in rules and given.relax:
        mandate = replace(mandate, relax=_relax_left(given, mandate))
    give(override_notices(given, mandate, rules))
    if mandate.index_weights is not None and others[0].index_returns is not None:
        raise InputError(
            "index_weights and index_returns each define the index. Give the weights if you have "
            "them, and else index_weights=None."
        )
    return Settings(mandate, *others)


def _relax_left(old: Mandate, new: Mandate) -> dict[str, Any]:
    """The entries of `relax`, without those that name the limits that a keyword has replaced."""
    before, after = ({each.title for each in statements(x)} for x in (old, new))
    gone = tuple(f"{title}{end}" for title in before - after for end in (" ", "["))
    return {name: x for name, x in (old.relax or {}).items() if not f"{name} ".startswith(gone)}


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
            "tables of them go in one list."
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
    uses_aversion = objective.uses_aversion or market.in_equilibrium
    if mandate.risk_aversion != 1 and not uses_aversion:
        yield without_effect("risk_aversion", under)
    if market.factors and not market.fits_factors:
        yield without_effect("factors", "without covariance='factor'")
    if mandate.cash_tolerance != Mandate.cash_tolerance and not mandate.fully_invested:
        yield without_effect("cash_tolerance", "without fully_invested")
    for key in mandate.relax or ():
        is_unset = key in Mandate.__dataclass_fields__ and key not in (*stated(mandate), "demand")
        if is_unset and key not in ("max_turnover", "max_trade"):  # a launch has neither
            yield without_effect(f"relax[{key!r}]", f"without {key}")
    if mandate.demand is False and not mandate.raters:
        idle = (key for key in ("strict_demand", "demand_buffer") if getattr(mandate, key))
        yield from (without_effect(key, "with demand=False") for key in idle)
    if mandate.qualifies and mandate.min_green_share is None and not mandate.fund_name:
        yield without_effect("qualifies", "without min_green_share or fund_name")


# The warnings about what a call's keywords take out of its mandate, or leave in it by mistake.


def override_notices(old: Mandate, new: Mandate, terms: Mapping[str, Any]) -> Iterator[Notice]:
    """The warnings about the `terms` that turned the mandate `old` into `new`."""
    for key, given in terms.items():
        before, after, default = getattr(old, key), getattr(new, key), getattr(Mandate, key)
        if before == default or after in (default, {}) or isinstance(given, Suggested):
            continue
        if lifted := _lifted(key, before, after, given):
            cause = f"{key} replaces the mandate's, so its rules on {listing(lifted)} are lifted."
            cure = "To keep them, give them too. To drop them, change the mandate."
            yield Notice(Figure.OTHER, cause, cure, category=GreenfolioWarning)
    keeps_scale = old.scale is not None and "scale" not in terms
    if keeps_scale and old.column and new.column and word(old.column) != word(new.column):
        cause = (
            f"column={new.column!r} is read on scale={old.scale!r}, which the mandate states for "
            f"{old.column!r}."
        )
        cure = "Give scale= too, and any benchmark or demand in the new column's units."
        yield Notice(Figure.RATING, cause, cure, category=GreenfolioWarning)


def _lifted(key: str, before: Any, after: Any, given: Any) -> list[str]:
    """The parts of a keyword's value that are gone, by name."""
    match Mandate.__dataclass_fields__[key].metadata["kind"].name:
        case "tickers" | "terms":
            kept = set(map(ticker_key, after))
            return [each for each in before if ticker_key(each) not in kept]
        case "limit" | "costs":
            return _lifted_by_ticker(before, after, 1 if key.startswith("max_") else -1)
        case "groups" | "ranges":
            groups = _groups(after)
            return [name for group, name in _groups(before).items() if group not in groups]
        case "rules":
            return [each.name or repr(each) for each in before if not is_kept(each, after)]
        case "conditions":
            old, new = conditions_of(before), conditions_of(after)
            gone_texts = {name: text for name, text in old.items() if text not in new.values()}
            return [
                name or text
                for name, text in gone_texts.items()
                if not name or not {*names_in(text)[1:]} <= {*names_in(new.get(name, ""))}
            ]
        case "exclusions" | "raters" | "climate":
            return list(_missing_keys(before, given, has_tables=key == "raters"))
    return []


def _lifted_by_ticker(before: Any, after: Any, sense: int) -> list[str]:
    """The tickers that lose their own limit to a looser one. `sense` is 1 if higher is looser."""
    before, after = (each if isinstance(each, dict) else {OTHERS: each} for each in (before, after))
    named, general = set(map(ticker_key, after)), after.get(OTHERS, sense * float("inf"))
    return [
        f'all other assets ("{OTHERS}": {limit:g})' if ticker == OTHERS else ticker
        for ticker, limit in before.items()
        if ticker_key(ticker) not in named and sense * general > sense * limit
    ]


def _groups(limits: Mapping[str, Any]) -> dict[tuple[str, str], str]:
    """The name of each column, or column and group, that has a range, under a key to compare."""
    return {
        (word(column), group_key(group)): column if group == OTHERS else f"{column}={group}"
        for column, ranges in limits.items()
        for group in (ranges if isinstance(ranges, dict) else [OTHERS])
    }


def _missing_keys(
    before: Mapping[str, Any], given: Mapping[Any, Any], has_tables: bool = False
) -> Iterator[str]:
    """The keys that `given` leaves out. One that it sets to None is dropped on purpose."""
    given = {str(key): value for key, value in given.items()}
    for key, value in before.items():
        if key not in given:
            yield key
        elif (has_tables or key == "exclusions") and given[key]:
            yield from (f"{key}[{inner!r}]" for inner in _missing_keys(value, given[key]))
