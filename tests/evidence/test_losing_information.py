"""Losing information never turns "breached" into "met", unless a note names the assumption.

Each breach below has one culprit: the asset whose data show it. Each loss takes some of those data
away, in a way that leaves a trace, and where it can so that what remains looks harmless. Rules that
read the same data share a mandate.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cache
from itertools import cycle, repeat

import numpy as np
import pandas as pd
import pytest
from checker import BREACHED, MET, NOT_CHECKED
from sample_books import (
    FRIDAY,
    GIANT,
    LONG_AGO,
    ON_TRADES,
    RULES,
    SETTINGS,
    SOUND,
    SPARE,
    WINDOW,
    clean_book,
    geared_book,
    idle_book,
    oily_book,
)

import greenfolio as gf

pytestmark = pytest.mark.filterwarnings("ignore::greenfolio.GreenfolioWarning")

UNRATED, PART_OF_INDEX, RATED_ONLY = "counted at", "of the index", "assets with a score"
OLD_INDEX, OLD_FIGURE, OLD_VALUE = "index weights are", "data as old as", "valued"
UNKNOWN_TICKER = "matches no asset"
NO_FIGURE = [UNRATED, PART_OF_INDEX, RATED_ONLY, "emissions are estimated"]

#: For each kind of loss, the assumptions on which a verdict may be "met". The note must name one.
ALLOWED = {
    "blank_figure": NO_FIGURE,
    "blank_latest_figure": [*NO_FIGURE, OLD_FIGURE],
    "drop_column": [],
    "drop_scores": NO_FIGURE,
    "drop_latest_scores": [OLD_FIGURE],
    "let_all_scores_age": [OLD_FIGURE],
    "misspell_in_scores": NO_FIGURE,
    "blank_size": [],
    "zero_value": ["valued as they state"],
    "blank_identifier": [UNRATED],
    "misspell_in_holdings": [UNRATED, UNKNOWN_TICKER],
    "replace_in_holdings": [UNRATED],
    "drop_returns": [PART_OF_INDEX, RATED_ONLY],
    "stop_returns": [PART_OF_INDEX, RATED_ONLY],
    "misspell_in_returns": [PART_OF_INDEX, RATED_ONLY],
    "misspell_in_mandate": [UNKNOWN_TICKER],
    "blank_index_weight": [PART_OF_INDEX, OLD_INDEX],
    "misspell_in_index": [PART_OF_INDEX],
    "let_index_age": [OLD_INDEX],
    "blank_last_price": [OLD_VALUE],
    "let_price_age": [OLD_VALUE],
    "drop_prices": [OLD_VALUE],
    "let_values_age": [],
    "let_values_age_without_prices": [OLD_VALUE],
}


@dataclass(frozen=True)
class Breach:
    """`rules` start the names of the breached rows. Once the culprit looked `like` another."""

    name: str
    make: Callable
    terms: dict
    rules: list
    columns: tuple = ()
    culprit: str = "OIL"
    like: str = SPARE


def rules(*keys, **more):
    return {key: RULES[key] for key in keys} | more


def without_the_giant(seed):
    book = clean_book(seed)
    weights = book.weights.mask(book.weights.index == GIANT, 0)
    return replace(book, weights=weights / weights.sum())


def just_below_the_middle(seed):
    """The scores rise evenly, so their median is their mean. The spare stock has the best."""
    book = clean_book(seed)
    order = ["OIL", *SOUND, SPARE]
    figures = book.figures.assign(esg=pd.Series(np.linspace(0.2, 0.89, len(order)), order))
    weights = pd.Series({order[11]: 0.75, order[12]: 0.25})
    return replace(book, figures=figures, weights=weights.reindex(figures.index, fill_value=0.0))


DATED = {"index_weights": "the dated index"}
BREACHES = [
    Breach(
        "rating",
        oily_book,
        rules("demand", "strict_demand", "worst_score", "min_green_share"),
        ["demand", "strict_demand", "worst_score", "min_green_share"],
        ("esg",),
    ),
    Breach("second provider", oily_book, rules("raters"), ["demand[risk]"], ("risk",)),
    Breach(
        "median",
        just_below_the_middle,
        {"benchmark": "median"},
        ["demand"],
        ("esg",),
        SPARE,
        "OIL",
    ),
    Breach(
        "rating of the index",
        just_below_the_middle,
        {"benchmark": 0.3, "demand": "index", "index_weights": "evic"},
        ["demand"],
        ("esg", "evic"),
        SPARE,
        "OIL",
    ),
    Breach("coverage", geared_book, rules("min_coverage"), ["min_coverage"], (), "ELM", "ELM"),
    Breach(
        "short",
        geared_book,
        rules("long_only", min_weight=-0.05, max_leverage=1.2),
        ["no brown shorts", "long_only", "min_weight", "max_leverage"],
        ("esg",),
    ),
    Breach(
        "borrowing for one stock",
        geared_book,
        rules("fully_invested", "min_cash", max_weight=0.2),
        ["fully_invested", "min_cash", "max_weight"],
        culprit="DOG",
    ),
    Breach(
        "crumb",
        geared_book,
        rules("min_position", "max_names"),
        ["min_position", "max_names"],
        culprit="CED",
    ),
    Breach("ban", oily_book, rules("exclude", max_weight={"OIL": 0.1}), ["exclude", "max_weight"]),
    Breach(
        "issuer", clean_book, rules("issuer", max_weight=0.08), ["max_weight"], ("issuer",), "ALD"
    ),
    Breach(
        "figures",
        oily_book,
        rules("group_limits", "metric_limits", "exposure_limits"),
        [
            "group_limits[sector=Energy] max",
            "metric_limits[carbon] max",
            "metric_limits[women] min",
            "exposure_limits[beta] max",
        ],
        ("sector", "carbon", "women", "beta"),
    ),
    Breach(
        "own rules",
        oily_book,
        rules("limits", "exclude_if", **DATED),
        ["exclude_if: oil", "exclude_if: laggards", "ratio", "average", "part", "sums", "caps"],
        ("sector", "carbon", "women", "high", "beta", "oil", "esg"),
    ),
    Breach(
        "own minimum",
        without_the_giant,
        {"limits": [{"name": "floors", "by": "asset", "min": "index - 0.1 / beta"}], **DATED},
        ["floors"],
        ("beta",),
        GIANT,
    ),
    Breach(
        "blend",
        oily_book,
        {"column": "0.5 * esg + 0.5 * (1 - risk / 100)", "demand": 0.7},
        ["demand"],
        ("esg", "risk"),
    ),
    Breach(
        "estimates",
        oily_book,
        {"climate": RULES["climate"] | {"estimate": "high", "rate": 0.1}, **DATED},
        ["climate article 11", "climate: own path"],
        ("scope3", "evic"),
    ),
    Breach(
        "risk",
        oily_book,
        rules("max_volatility", "max_cvar", "max_tracking_error", **DATED),
        ["max_volatility", "max_cvar", "max_tracking_error"],
    ),
    Breach(
        "overweight",
        oily_book,
        rules("max_index_multiple", "active_group_limits", "relative_metric_limits", **DATED)
        | {"max_active_weight": 0.2},
        [
            "max_active_weight",
            "max_index_multiple",
            "active_group_limits[sector=Energy] max",
            "relative_metric_limits[carbon] max",
        ],
        ("sector", "carbon"),
    ),
    Breach(
        "underweight",
        without_the_giant,
        rules("max_active_weight", "min_weight", **DATED),
        ["max_active_weight", "min_weight"],
        ("esg",),
        GIANT,
    ),
    Breach(
        "climate",
        oily_book,
        rules("climate", **DATED),
        ["climate article 11", "climate article 7", "climate article 12: oil"],
        ("scope3", "evic", "oil"),
    ),
    Breach(
        "high impact",
        idle_book,
        rules("climate", **DATED),
        ["climate article 3"],
        ("high",),
        GIANT,
        "ALD",
    ),
    Breach(
        "fund's name",
        oily_book,
        rules("exclusions", "fund_name", "qualifies", "ucits"),
        ["exclusions: tobacco", "fund_name: 80%", "ucits: each issuer"],
        ("tobacco", "targets"),
    ),
]


@dataclass
class Inputs:
    """What the calls are given. An audit gets the prices only if `audit_prices` says so."""

    holdings: pd.DataFrame
    scores: pd.DataFrame
    returns: pd.DataFrame
    prices: pd.DataFrame
    index: pd.DataFrame
    terms: dict
    audit_prices: bool = False

    def mandate(self):
        terms = {"column": "esg", "benchmark": 0.5, "objective": "variance"} | self.terms
        if DATED.items() <= terms.items():
            terms["index_weights"] = self.index
        return gf.Mandate(**{"fully_invested": True} | terms)


@cache
def intact(number):
    breach = BREACHES[number]
    book = breach.make(number)
    holdings = book.positions()[["ticker", "name", "shares", "value"]]
    scores = book.scores(breach.culprit, breach.like).drop(columns="isin")
    return holdings, scores, book.returns, book.prices[:FRIDAY], book.dated_index(), breach.terms


def inputs_of(breach):
    return Inputs(*(part.copy() for part in intact(BREACHES.index(breach))))


def audit(given):
    terms = {"returns": given.returns, "as_of": FRIDAY, "window": WINDOW}
    terms |= {"prices": given.prices} if given.audit_prices else {}
    return gf.audit(given.holdings, given.scores, given.mandate(), **terms).verdicts


def replay(given):
    held = {FRIDAY: given.holdings}
    found = given.returns.green.replay(held, given.scores, given.mandate(), window=WINDOW)
    return found.verdicts.droplevel(0)


def rebalance(given):
    terms = {"positions": given.holdings, "prices": given.prices, "as_of": FRIDAY, "window": WINDOW}
    return given.returns.green.rebalance(given.scores, given.mandate(), **terms).verdicts_before


def rows(table, ticker, latest=False):
    return (table["ticker"] == ticker) & (table["date"] == FRIDAY if latest else True)


def misspelt(ticker):
    return ticker + ticker[-1]


def blank_figure(given, culprit, column):
    given.scores[column] = given.scores[column].mask(rows(given.scores, culprit))


def blank_latest_figure(given, culprit, column):
    given.scores[column] = given.scores[column].mask(rows(given.scores, culprit, latest=True))


def drop_column(given, culprit, column):
    del given.scores[column]


def drop_scores(given, culprit):
    given.scores = given.scores[~rows(given.scores, culprit)]


def drop_latest_scores(given, culprit):
    given.scores = given.scores[~rows(given.scores, culprit, latest=True)]


def let_all_scores_age(given, culprit):
    given.scores = given.scores[given.scores["date"] == LONG_AGO]


def misspell_in_scores(given, culprit):
    given.scores.loc[rows(given.scores, culprit), "ticker"] = misspelt(culprit)


def blank_size(given, culprit):
    given.holdings.loc[rows(given.holdings, culprit), ["shares", "value"]] = np.nan


def zero_value(given, culprit):
    given.holdings.loc[rows(given.holdings, culprit), "value"] = 0.0


def blank_identifier(given, culprit):
    given.holdings.loc[rows(given.holdings, culprit), ["ticker", "name"]] = None


def misspell_in_holdings(given, culprit):
    given.holdings.loc[rows(given.holdings, culprit), "ticker"] = misspelt(culprit)


def replace_in_holdings(given, culprit):
    """The row gets the ticker of another company at the same price. Only its name gives it away."""
    given.holdings.loc[rows(given.holdings, culprit), "ticker"] = SPARE
    given.prices[SPARE] = given.prices[culprit]


def drop_returns(given, culprit):
    del given.returns[culprit]


def stop_returns(given, culprit):
    given.returns.loc["2022-06":, culprit] = np.nan


def misspell_in_returns(given, culprit):
    given.returns = given.returns.rename(columns={culprit: misspelt(culprit)})


def misspell_in_mandate(given, culprit):
    for key, named in given.terms.items():
        if key == "exclude":
            given.terms[key] = [misspelt(culprit)]
        elif isinstance(named, dict) and culprit in named:
            given.terms[key] = {misspelt(culprit): named[culprit]}


def blank_index_weight(given, culprit):
    given.index.loc[rows(given.index, culprit, latest=True), "weight"] = np.nan


def misspell_in_index(given, culprit):
    given.index.loc[rows(given.index, culprit), "ticker"] = misspelt(culprit)


def let_index_age(given, culprit):
    given.index = given.index[given.index["date"] == LONG_AGO]


def let_values_age_without_prices(given, culprit):
    """The values are a month old, and since then the culprit's price has risen fivefold."""
    given.holdings.loc[rows(given.holdings, culprit), "value"] /= 5
    given.holdings["date"] = pd.Timestamp("2022-11-30")
    given.prices.loc[given.prices.index < FRIDAY, culprit] /= 5


def let_values_age(given, culprit):
    let_values_age_without_prices(given, culprit)
    given.audit_prices = True


def blank_last_price(given, culprit):
    let_values_age(given, culprit)
    given.prices.loc[FRIDAY, culprit] = np.nan


def let_price_age(given, culprit):
    let_values_age(given, culprit)
    given.prices.loc["2022-12":, culprit] = np.nan


def drop_prices(given, culprit):
    let_values_age(given, culprit)
    del given.prices[culprit]


OWN = ("own rules", "own minimum")
ON_PRICES = [let_values_age, blank_last_price, let_price_age, drop_prices]
#: The breaches that a smaller position in the culprit would cure, and that differ in how.
ON_SIZE = {"rating", "borrowing for one stock", "overweight", "own rules"}


def losses_of(breach):
    """The losses that bear on a breach, each with its further arguments."""
    holdings, *_ = intact(BREACHES.index(breach))
    losses = [drop_scores, drop_returns]
    if breach.columns:
        losses += [drop_latest_scores]
    if breach.name in ("rating", "median", "issuer", "figures", "underweight", "fund's name", *OWN):
        losses += [misspell_in_scores]
    if breach.name in ("rating", "figures", "climate", "own rules"):
        losses += [let_all_scores_age]
    if rows(holdings, breach.culprit).any():
        losses += [blank_size, misspell_in_holdings, replace_in_holdings]
    if breach.name in ("ban", "figures", "crumb", "own rules"):
        losses += [blank_identifier, zero_value]
    if breach.name in ("risk", "median", "underweight", "ban", *OWN):
        losses += [stop_returns, misspell_in_returns]
    if breach.name in ("ban", "underweight"):
        losses += [misspell_in_mandate]
    if DATED.items() <= breach.terms.items() and breach.name not in ("climate", "estimates"):
        losses += [blank_index_weight, misspell_in_index, let_index_age]
    if breach.name in ON_SIZE:
        losses += [let_values_age_without_prices, *ON_PRICES]
    yield from ((loss, ()) for loss in losses)
    for column in breach.columns:
        yield from ((loss, (column,)) for loss in (blank_figure, blank_latest_figure))
        if column != "esg" or breach.name == "rating":
            yield drop_column, (column,)


def trials():
    """An audit meets every loss. The slower calls take turns at each kind that can reach them."""
    turns = {name: cycle([rebalance, replay]) for name in ALLOWED}
    turns |= {loss.__name__: repeat(rebalance) for loss in ON_PRICES}
    for breach in BREACHES:
        for loss, details in losses_of(breach):
            others = [] if loss is let_values_age_without_prices else [next(turns[loss.__name__])]
            name = "-".join([breach.name, loss.__name__, *details])
            yield pytest.param(breach, loss, details, [audit, *others], id=name)


def rows_of_rule(verdicts, rule):
    return verdicts[verdicts.index.str.startswith(rule)]


def faults(verdicts, rule, allowed):
    found = rows_of_rule(verdicts, rule)
    if found.empty:
        return [f"{rule} has no row"]
    notes = " ".join(found["note"])
    if set(found["verdict"]) == {MET} and not any(phrase in notes for phrase in allowed):
        return [f"{rule} is met, with the note {notes!r}"]
    return []


def test_every_field_that_states_a_rule_has_a_breach():
    covered = {key for breach in BREACHES for key in breach.terms} | ON_TRADES
    assert {field.name for field in fields(gf.Mandate)} - SETTINGS == covered - SETTINGS


def test_every_kind_of_loss_is_tried():
    tried = {loss.__name__ for breach in BREACHES for loss, *_ in losses_of(breach)}
    assert tried == set(ALLOWED)


@pytest.mark.parametrize("breach", BREACHES, ids=lambda breach: breach.name)
def test_with_all_the_information_every_call_finds_the_breach(breach):
    for call in (audit, replay, rebalance):
        verdicts = call(inputs_of(breach))
        for rule in breach.rules:
            assert BREACHED in set(rows_of_rule(verdicts, rule)["verdict"]), (call.__name__, rule)


@pytest.mark.parametrize(("breach", "loss", "details", "calls"), list(trials()))
def test_a_loss_does_not_hide_a_breach(breach, loss, details, calls):
    given, found = inputs_of(breach), []
    loss(given, breach.culprit, *details)
    for call in calls:
        try:
            verdicts = call(given)
        except gf.InputError:
            continue
        except gf.InfeasibleError:  # with no orders there are no verdicts, so none is "met"
            assert call is rebalance
            continue
        for rule in breach.rules:
            wrong = faults(verdicts, rule, ALLOWED[loss.__name__])
            found += [f"{call.__name__}: {fault}" for fault in wrong]
    assert not found, "\n".join(found)


@pytest.mark.parametrize("side", ["before", "after"])
@pytest.mark.parametrize("loss", ["blank", "misspell"])
def test_a_loss_does_not_hide_a_trade_that_was_too_large(side, loss):
    """The culprit's weight moves by 35%, into or out of the cash."""
    book = oily_book(0)
    with_oil = book.weights[book.weights != 0].to_dict()
    other = {ticker: with_oil[ticker] for ticker in SOUND}

    def verdicts(with_oil):
        before, after = (with_oil, other) if side == "before" else (other, with_oil)
        mandate = gf.Mandate(column="esg", holdings=before, max_turnover=0.2, max_trade=0.2)
        found = gf.audit(after, book.figures, mandate, units="weights").verdicts
        return set(found.loc[sorted(ON_TRADES), "verdict"])

    assert verdicts(with_oil) == {BREACHED}
    lost = other | ({"OIL": np.nan} if loss == "blank" else {misspelt("OIL"): with_oil["OIL"]})
    try:
        found = verdicts(lost)
    except gf.InputError:
        return
    assert found <= {BREACHED, NOT_CHECKED}
