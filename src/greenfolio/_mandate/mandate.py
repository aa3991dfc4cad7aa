"""The investor's rules. Each field is also a keyword of every call and a command-line flag."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import wraps
from typing import Any, TypeAlias, TypedDict

import pandas as pd

from greenfolio._base.disk import PathLike
from greenfolio._base.messages import InputError, about
from greenfolio._mandate import checks, units
from greenfolio._mandate.bans import BANS
from greenfolio._mandate.checks import Range, same_term, term
from greenfolio._mandate.green_terms import (
    CLIMATE,
    EXCLUSIONS,
    FUND_NAME,
    MARKING_COLUMN,
    RATERS,
    climate_columns,
    marking_columns,
)
from greenfolio._mandate.hints import keyword_hint
from greenfolio._mandate.index_file import INDEX_FILE, IndexFile
from greenfolio._mandate.index_terms import INDEX, CheckedWeights
from greenfolio._mandate.model_terms import COLUMNS, COVARIANCE_NAME
from greenfolio._mandate.money import Money
from greenfolio._mandate.objectives import OBJECTIVES, Objective
from greenfolio._mandate.toml import read_terms, write_mandate

Labelled: TypeAlias = "Mapping[Any, Any] | pd.Series[Any]"
Level: TypeAlias = "float | str | Labelled"
Weights: TypeAlias = "Labelled | pd.DataFrame"
GroupLimits: TypeAlias = Mapping[str, Range | Mapping[str, Range]]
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

    column: str | None = term(checks.NAME, "the column of the scores that holds the ESG score")
    scale: str | tuple[float, float] | None = term(
        checks.SCALE,
        "how to read the score: a provider such as sustainalytics, msci or refinitiv; percent; "
        "rank; or the worst and the best score. By default 0 is worst and 1 is best",
    )
    benchmark: Level = term(
        checks.LEVEL,
        "the score that parts brown assets from green ones; it is not the index. Give a score, "
        "median, mean, a quantile such as q75, or index for the index's rating",
        "median",
        unit=units.SCORE,
    )
    demand: Level | None = term(
        checks.LEVEL,
        "the rating that the whole portfolio must reach: a score, or one relative to the index "
        "such as index+10% (default: the benchmark)",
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
    exclude: Iterable[Any] = term(BANS, "tickers not to hold", ())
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
        INDEX,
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
        "variance, the lowest volatility; rating, the greenest portfolio; or sharpe, the highest "
        "Sharpe ratio",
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
        RATERS, "further ESG providers by column, each with its own scale, benchmark and demand"
    )
    climate: Mapping[str, Any] | None = term(
        CLIMATE,
        "the EU's rules for climate benchmarks. Keys: standard (paris-aligned or "
        "climate-transition); emissions (the columns of tonnes to add up) and value (the column "
        "of EVIC, in millions), or else a ready intensity; high_impact (a column of NACE codes, "
        "or of true and false); exclusions (a column for each business); and optionally revenue, "
        "value_unit, scopes, cut, base_date, base_intensity, base_value, base_lag and date. It "
        "needs index_weights",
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
        checks.NAME, "a column that says which share classes belong to one issuer"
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
        EXCLUSIONS,
        "businesses not to hold, each with its column: weapons, tobacco, norms, harm, coal, oil, "
        "gas or power",
    )
    min_green_share: float | None = term(
        checks.SHARE,
        "minimum net weight in green assets, or in the assets that qualifies marks",
        unit=units.SHARE,
    )
    qualifies: str | Mapping[str, Iterable[str]] | None = term(
        MARKING_COLUMN,
        "a true-or-false column, or a column with some of its values, that marks the assets which "
        "count towards min_green_share and fund_name",
    )
    fund_name: str | Iterable[str] | None = term(
        FUND_NAME,
        "the kinds of term in the fund's name, for ESMA's rules: transition, social, governance, "
        "environmental, impact or sustainable",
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
        COVARIANCE_NAME,
        "the risk model: ledoit-wolf, single-index or factor; or in a call, your own annual matrix "
        "or factor model",
    )
    factors: Iterable[str] | None = term(
        COLUMNS, "columns of the scores for covariance=factor (default: sector and country)"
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
    if isinstance(weights := INDEX.check("index_weights", read), CheckedWeights):
        weights.file = file
    return dataclasses.replace(mandate, index_weights=weights)


class _UnknownFieldError(InputError, TypeError):
    """An unknown keyword was passed to Mandate.

    It is also a TypeError, since Python raises that for an unknown keyword and programs may catch
    it.
    """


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


class RuleTerms(TypedDict, total=False):
    """The fields of Mandate as keywords, for type checkers. A test keeps the two in step.

    `holdings` is apart, since `audit` and `report` take it as an argument.
    """

    column: str | None
    scale: str | tuple[float, float] | None
    benchmark: Level
    demand: Level | None
    cash_score: Level | None
    risk_aversion: float
    long_only: bool
    fully_invested: bool
    min_cash: float | None
    min_weight: float | Labelled | None
    max_weight: float | Labelled | None
    max_leverage: float | None
    exclude: Iterable[Any]
    worst_score: float | str | None
    group_limits: GroupLimits | None
    metric_limits: Mapping[str, Range] | None
    max_volatility: float | None
    index_weights: Weights | str | None
    max_tracking_error: float | None
    max_turnover: float | None
    turnover_penalty: float | Labelled
    objective: str
    max_active_weight: float | None
    max_index_multiple: float | None
    active_group_limits: GroupLimits | None
    relative_metric_limits: Mapping[str, Range] | None
    risk_basis: str
    demand_buffer: float
    unrated_score: Level | None
    min_coverage: float | None
    strict_demand: bool
    raters: Mapping[str, Mapping[str, Any]] | None
    climate: Mapping[str, Any] | None
    max_names: int | None
    min_position: float | None
    issuer: str | None
    ucits: bool
    cash_tolerance: float
    exposure_limits: Mapping[str, Range] | None
    max_cvar: float | None
    max_trade: float | Labelled | None
    exclusions: Mapping[str, str] | None
    min_green_share: float | None
    qualifies: str | Mapping[str, Iterable[str]] | None
    fund_name: str | Iterable[str] | None


class MandateTerms(RuleTerms, total=False):
    holdings: Weights | None


def stated(terms: Any) -> dict[str, Any]:
    """The fields of a dataclass of keywords that differ from their defaults."""
    values = ((spec, getattr(terms, spec.name)) for spec in dataclasses.fields(terms))
    return {
        spec.name: value
        for spec, value in values
        if hasattr(value, "items") or value != spec.default
    }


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
    return dataclasses.replace(mandate, max_turnover=None, max_trade=None, turnover_penalty=0.0)


#: Each field that limits a column's figures, with that column; None if its own keys name them.
_LIMITS_ON_COLUMNS: dict[str, str | None] = {
    spec.name: spec.metadata["reads"]
    for spec in dataclasses.fields(Mandate)
    if spec.metadata["reads"] or spec.metadata["kind"] is checks.RANGES
}


#: The fields whose values are scores.
SCORE_FIELDS = tuple(
    spec.name for spec in dataclasses.fields(Mandate) if spec.metadata["unit"] is units.SCORE
)


def metric_columns(mandate: Mandate) -> dict[str, str]:
    """The columns whose figures are limited, each with a keyword that does so."""
    return {
        column: key
        for key, fixed in _LIMITS_ON_COLUMNS.items()
        if (value := getattr(mandate, key)) is not None
        for column in ([fixed] if fixed else value)
    }


def figure_columns(mandate: Mandate) -> list[str]:
    """The columns, other than the score, whose figures or ratings the rules read."""
    index = [mandate.index_weights] if isinstance(mandate.index_weights, str) else []
    climate = climate_columns(mandate.climate or {})
    screens = [*(mandate.exclusions or {}).values(), *marking_columns(mandate.qualifies)]
    return [*metric_columns(mandate), *(mandate.raters or ()), *climate, *screens, *index]


def group_columns(mandate: Mandate) -> list[str]:
    return [*(mandate.active_group_limits or ()), *(mandate.group_limits or ())]


def named_columns(mandate: Mandate) -> list[str]:
    """Every column but the score that the mandate names."""
    return [*figure_columns(mandate), *group_columns(mandate), *filter(None, [mandate.issuer])]


def needs_score(mandate: Mandate) -> bool:
    """Whether a score column must be found. A mandate on other figures can do without one."""
    on_others = mandate.climate or mandate.raters or metric_columns(mandate)
    return is_about_score(mandate) or not (on_others or mandate.exclusions or mandate.qualifies)


def is_about_score(mandate: Mandate) -> bool:
    """Whether the mandate states anything that only a score can meet."""
    about_score = {"column", "scale", "benchmark", "demand", "cash_score", "worst_score"}
    about_score |= {"demand_buffer"}
    if not mandate.raters:
        about_score |= {"unrated_score", "min_coverage", "strict_demand"}
        about_score |= set() if mandate.qualifies else {"min_green_share"}
    return objective_of(mandate).seeks_rating or not about_score.isdisjoint(stated(mandate))
