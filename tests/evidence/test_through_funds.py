"""Funds change no figure on companies, and neither a fund nor a bond hides a breach."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from checker import BREACHED, MET
from sample_books import (
    CAPITAL,
    FRIDAY,
    ISINS,
    RULES,
    WINDOW,
    by_hand,
    clean_book,
    geared_book,
    idle_book,
    oily_book,
)

import greenfolio as gf

pytestmark = pytest.mark.filterwarnings(
    "ignore::greenfolio.DataWarning", "ignore::greenfolio.LookAheadWarning"
)

ON_COMPANIES = (
    "column benchmark demand strict_demand raters worst_score min_coverage exclude group_limits "
    "metric_limits exposure_limits active_group_limits relative_metric_limits climate exclusions "
    "min_green_share qualifies fund_name exclude_if"
).split()
TERMS = {key: RULES[key] for key in ON_COMPANIES} | {
    "limits": [
        each | {"look_through": True} if each.get("by") == "asset" else each
        for each in RULES["limits"]
    ]
}
#: The figures of a summary that are about the positions themselves.
ON_POSITIONS = ["held", "gross", "net", "active_share"]


def scores_of(book):
    figures = book.figures.assign(revenue=2000.0, board_diversity=book.figures["women"])
    return figures.assign(date=FRIDAY).rename_axis("ticker").reset_index()


def audit(book, held, funds=None):
    terms = TERMS | {"index_weights": book.index, "as_of": FRIDAY, "capital": CAPITAL}
    return gf.audit(held, scores_of(book), funds=funds, **terms)


def replay(book, held, funds=None):
    others = [*(funds or ()), "BOX", "OIL2030"]
    returns = book.returns.assign(**dict.fromkeys(others, book.returns.mean(axis=1)))
    terms = TERMS | {"index_weights": book.index, "window": WINDOW}
    return returns.green.replay({FRIDAY: held}, scores_of(book), funds=funds, **terms)


def verdicts_of(call, *given):
    verdicts = call(*given).verdicts
    return verdicts.droplevel(0) if call is replay else verdicts


def in_one_fund(weights):
    return {"ONE": weights.sum()}, {"ONE": weights / weights.sum()}


def in_overlapping_funds(weights):
    """Each stock is held directly and in two funds, in shares of its own."""
    shares = np.random.default_rng(0).dirichlet([3, 3, 3], len(weights))
    direct, *parts = (weights * share for share in shares.T)
    parts = dict(zip(["ONE", "TWO"], parts, strict=True))
    held = direct.to_dict() | {fund: part.sum() for fund, part in parts.items()}
    return held, {fund: part / part.sum() for fund, part in parts.items()}


def in_nested_funds(weights):
    held, funds = in_overlapping_funds(weights)
    total = weights.sum()
    inner = pd.Series(held)
    inner["TWO"] /= 2
    top = {"TOP": inner / inner.sum()}
    return {"TOP": inner.sum(), "TWO": total - inner.sum()}, funds | top


def as_dict(weights):
    return weights.to_dict()


def as_table(weights):
    return weights.rename_axis("ticker").reset_index(name="weight")


def by_isin(weights):
    """Only the funds within it have tickers."""
    table = as_table(weights)
    table["isin"] = table["ticker"].map(ISINS)
    table["ticker"] = table["ticker"].where(table["isin"].isna())
    return table.dropna(axis=1, how="all")


def wrapped(book, wrap, form):
    """The longs go into the funds, and a short stays as it is."""
    held, funds = wrap(book.weights[book.weights > 0])
    held |= book.weights[book.weights < 0].to_dict()
    return held, {fund: form(weights) for fund, weights in funds.items()}


def direct(book):
    return book.weights[book.weights != 0].to_dict()


def assert_same_verdicts(found, wanted):
    assert found["verdict"].to_dict() == wanted["verdict"].to_dict()
    for column in ("value", "limit"):
        assert_same_figures(found[column], wanted[column])


def assert_same_figures(found, wanted):
    assert found.to_dict() == pytest.approx(wanted.to_dict(), rel=1e-7, abs=1e-9, nan_ok=True)


BOOKS = [clean_book, oily_book, geared_book, idle_book]
WRAPS = [in_one_fund, in_overlapping_funds, in_nested_funds]
FORMS = [as_dict, as_table, by_isin]
#: Every pair of a book, a wrapping and a form occurs in these.
WAYS = [
    (make, wrap, FORMS[(row + column) % len(FORMS)])
    for row, make in enumerate(BOOKS)
    for column, wrap in enumerate(WRAPS)
]


@pytest.mark.parametrize(("make", "wrap", "form"), WAYS)
def test_an_audit_of_funds_is_that_of_their_stocks(make, wrap, form):
    book = make(FORMS.index(form))
    found, wanted = audit(book, *wrapped(book, wrap, form)), audit(book, direct(book))
    assert_same_verdicts(found.verdicts, wanted.verdicts)
    known = {rule: verdict for rule, (verdict, _) in by_hand(book).items()}
    assert found.verdicts["verdict"].to_dict().items() <= known.items()

    figures = wanted.summary.drop(ON_POSITIONS)
    assert_same_figures(found.summary[figures.index], figures)
    impacts, wanted_impacts = found.adverse_impacts(), wanted.adverse_impacts()
    assert wanted_impacts["value"].count() >= 8
    for column in ("value", "coverage"):
        assert_same_figures(impacts[column], wanted_impacts[column])


@pytest.mark.parametrize(("make", "wrap", "form"), WAYS[::2])
def test_a_replay_of_funds_is_that_of_their_stocks(make, wrap, form):
    book = make(3)
    found = verdicts_of(replay, book, *wrapped(book, wrap, form))
    assert_same_verdicts(found, verdicts_of(replay, book, direct(book)))


@pytest.mark.parametrize("wrap", WRAPS)
def test_the_cash_of_a_fund_is_cash(wrap):
    book = oily_book(4)
    held, funds = wrapped(book, wrap, as_dict)
    book = replace(book, weights=0.95 * book.weights)
    funds["ALL"] = {asset: 0.95 * weight for asset, weight in held.items()}
    found, wanted = audit(book, {"ALL": 1.0}, funds), audit(book, direct(book))
    assert_same_verdicts(found.verdicts, wanted.verdicts)


OILY = oily_book(5)
#: The oil stock is 35% of the book. It is held in a fund, of which it is 70%.
BOX = pd.Series({"OIL": 0.7, "ALD": 0.15, "LAR": 0.15})
BREACHES = [rule for rule, (verdict, _) in by_hand(OILY).items() if verdict == BREACHED]


def book_with(ticker, weight, **cells):
    sound = OILY.weights[OILY.weights > 0].drop("OIL")
    row = pd.DataFrame([{"ticker": ticker, "weight": weight} | cells])
    return pd.concat([as_table(sound * (1 - weight) / sound.sum()), row], ignore_index=True)


def boxed(holdings):
    return book_with("BOX", 0.5, name="Example World Equity ETF"), holdings


def blank(column, oil=0.7):
    table = as_table(pd.Series({"OIL": oil, "ALD": 1 - oil}))
    table[column] = table[column].mask(table["ticker"] == "OIL")
    return table


def dated(weights, date):
    return as_table(weights).assign(date=pd.Timestamp(date))


def bond(issuer):
    return book_with("OIL2030", 0.35, asset_class="bond", issuer=issuer), None


def boxed_bond(issuer):
    rows = as_table(BOX.rename({"OIL": "OIL2030"}))
    rows = rows.assign(asset_class=["bond", "equity", "equity"], issuer=[issuer, None, None])
    return boxed({"BOX": rows})


SOUND_BOX = pd.Series({"ALD": 0.5, "LAR": 0.5})
#: Ways to hold the oil that lose nothing, so that each breach must still be found.
DISGUISES = {
    "in a fund": boxed({"BOX": BOX}),
    "in a fund of funds": boxed({"BOX": {"INNER": 1.0}, "INNER": BOX}),
    "its bond, by ticker": bond("OIL"),
    "its bond, by label": bond("Petrolia Corp"),
    "its bond in a fund": boxed_bond("OIL"),
}
LOSSES = {
    "no holdings of a named fund": boxed(None),
    "no holdings of a marked fund": (book_with("BOX", 0.5, asset_class="fund"), None),
    "only another fund's holdings": boxed({"OTHER": SOUND_BOX}),
    "no holdings of an inner fund": boxed(
        {"BOX": as_table(BOX.rename({"OIL": "INNER"})).assign(name=["Energy ETF", None, None])}
    ),
    "blank weight": boxed({"BOX": blank("weight")}),
    "blank weight in an inner fund": boxed({"BOX": {"INNER": 1.0}, "INNER": blank("weight")}),
    "blank identifier": boxed({"BOX": blank("ticker")}),
    "misspelt identifier": boxed({"BOX": BOX.rename({"OIL": "OILL"})}),
    "partial list": boxed({"BOX": BOX.drop("OIL")}),
    "partial inner list": boxed({"BOX": {"INNER": 1.0}, "INNER": BOX.drop("OIL")}),
    "obsolete list": boxed({"BOX": dated(SOUND_BOX, "2021-06-30")}),
    "obsolete inner list": boxed({"BOX": {"INNER": 1.0}, "INNER": dated(SOUND_BOX, "2021-06-30")}),
    "blank issuer": bond(None),
    "blank issuer in a fund": boxed_bond(None),
}
#: These leave a holding unrated. The manual counts it at the benchmark, and the note must say so.
UNRATED = {"blank identifier", "misspelt identifier", "blank issuer", "blank issuer in a fund"}


def breached_rules(call):
    """The verdicts that the oil breaches, when it is held directly."""
    verdicts = verdicts_of(call, OILY, direct(OILY))["verdict"]
    rules = verdicts.index[verdicts == BREACHED]
    assert {"exclude", "exclusions: tobacco", "demand"} <= set(rules) <= set(BREACHES)
    return rules


@pytest.fixture(scope="module", params=[audit, replay])
def check(request):
    """A call, and the rules that it finds breached."""
    return request.param, breached_rules(request.param)


@pytest.mark.parametrize("disguise", DISGUISES)
def test_a_fund_or_a_bond_does_not_hide_a_breach(check, disguise):
    call, rules = check
    verdicts = verdicts_of(call, OILY, *DISGUISES[disguise])["verdict"]
    expected = dict.fromkeys(rules, BREACHED)
    if "bond" in disguise:  # a bond does not take its issuer's beta, which these two read
        expected |= {
            x: "not checked" for x in rules if x in ("caps max", "exposure_limits[beta] max")
        }
    assert verdicts[rules].to_dict() == expected


@pytest.mark.parametrize("loss", LOSSES)
def test_a_loss_does_not_turn_a_breach_into_met(check, loss):
    call, rules = check
    verdicts = verdicts_of(call, OILY, *LOSSES[loss]).reindex(rules)
    met = verdicts[verdicts["verdict"] == MET]
    assert verdicts.loc[["exclude", "demand"], "verdict"].notna().all()
    if loss in UNRATED:
        assumed = met["note"].str.contains("counted at the benchmark")
        met = met[~(assumed & met.index.str.contains("demand"))]
    assert met["note"].to_dict() == {}


@pytest.mark.parametrize("column", ["weight", "ticker"])
def test_a_small_blank_is_not_taken_for_cash(column):
    """The rest sums to 97%, which would pass for a complete list."""
    verdicts = audit(OILY, *boxed({"BOX": blank(column, oil=0.03)})).verdicts["verdict"]
    assert MET not in set(verdicts[["exclude", "exclusions: tobacco", "exclude_if: oil"]])
