"""A book gets the verdicts of plain arithmetic, whatever its form and whichever call checks it."""

import json
from dataclasses import fields
from itertools import product

import numpy as np
import pandas as pd
import pytest
from checker import BREACHED, MET, NOT_CHECKED
from command import main
from sample_books import (
    CAPITAL,
    CASH,
    FRIDAY,
    ISINS,
    ON_TRADES,
    RULES,
    SATURDAY,
    SETTINGS,
    WINDOW,
    by_hand,
    clean_book,
    geared_book,
    idle_book,
    oily_book,
)

import greenfolio as gf

BOOKS = [clean_book, oily_book, geared_book, idle_book]
DAYS = {"friday": FRIDAY, "saturday": SATURDAY}
#: The geared book holds an unrated stock. The others must cause no warning.
UNRATED = pytest.mark.filterwarnings(
    "ignore:.*(unrated|is rated|lack the data):greenfolio.DataWarning"
)


def mandate_of(book):
    return gf.Mandate(**RULES, objective="tracking", index_weights=book.dated_index())


def holdings_of(book, size, key):
    """One identifier and one kind of size. In a list of shares, the cash row has its amount."""
    table = book.positions()
    return table.fillna({"isin": CASH, "shares": table["value"]})[[key, size]]


def saved(table, path):
    table.to_csv(path, index=False)
    return str(path)


def assert_agrees(verdicts, book):
    """The row of an issuer names its share classes as the holdings do."""
    by_isin = f"max_weight[{ISINS['ALD']}, {ISINS['BIR']}]"
    verdicts, wanted = verdicts.rename({by_isin: "max_weight[ALD, BIR]"}), by_hand(book)
    assert verdicts["verdict"].to_dict() == {rule: each[0] for rule, each in wanted.items()}
    values = {rule: each[1] for rule, each in wanted.items()}
    assert verdicts["value"].to_dict() == pytest.approx(values, rel=1e-7, abs=1e-9, nan_ok=True)


def audit(book, holdings, path):
    prices = {"prices": book.prices} if "shares" in holdings else {}
    given = gf.read_holdings(saved(holdings, path)) if path else holdings
    when = {"as_of": book.day, "window": WINDOW}
    return gf.audit(
        given, book.scores(), mandate_of(book), returns=book.returns, **prices, **when
    ).verdicts


def replay(book, holdings, path):
    given = {book.day: holdings}
    if path:
        (folder := path.with_suffix("")).mkdir()
        saved(holdings, folder / f"{book.day.date()}.csv")
        given = folder
    found = book.returns.green.replay(given, book.scores(), mandate_of(book), window=WINDOW)
    return found.verdicts.droplevel(0)


def rebalance(book, holdings, path):
    return book.returns.green.rebalance(
        book.scores(),
        mandate_of(book),
        positions=gf.read_holdings(saved(holdings, path)) if path else holdings,
        prices=book.prices,
        as_of=book.day,
        window=WINDOW,
    ).verdicts_before


def drawn(ways):
    """Each way with a seed of its own and a book, so that all the books get an equal share."""
    books = np.random.default_rng(0).permutation(np.resize(BOOKS, len(ways)))
    return [
        pytest.param(
            make,
            seed,
            *way,
            id="-".join(getattr(part, "__name__", part) for part in (*way, make)),
            marks=[UNRATED] if make is geared_book else [],
        )
        for seed, (make, way) in enumerate(zip(books, ways, strict=True))
    ]


SIZES = {audit: ["weight", "value", "shares"], replay: ["weight", "value"], rebalance: ["shares"]}
#: Every pair of an identifier, a medium and a day occurs in these.
FORMS = [
    ("ticker", "frame", "friday"),
    ("ticker", "file", "saturday"),
    ("isin", "frame", "saturday"),
    ("isin", "file", "friday"),
]
WAYS = [(call, size, *form) for call in SIZES for size, form in product(SIZES[call], FORMS)]


def test_every_field_that_states_a_rule_has_a_case():
    assert {field.name for field in fields(gf.Mandate)} - SETTINGS == (
        set(RULES) - SETTINGS | ON_TRADES
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_clean_book_meets_every_rule_and_the_others_breach_them_all(seed):
    clean, *others = (by_hand(make(seed)) for make in BOOKS)
    assert {verdict for verdict, _ in clean.values()} == {MET}
    breached = {rule for each in others for rule in each if each[rule][0] == BREACHED}
    assert breached == set(clean) - {"sums[sector=Software] max", "sums[sector=Utilities] max"}


@pytest.mark.parametrize(("make", "seed", "call", "size", "key", "medium", "day"), drawn(WAYS))
def test_a_book_gets_the_same_verdicts_in_any_form(
    make, seed, call, size, key, medium, day, tmp_path
):
    book, path = make(seed, DAYS[day]), tmp_path / "book.csv" if medium == "file" else None
    assert_agrees(call(book, holdings_of(book, size, key), path), book)


@pytest.mark.parametrize("day", DAYS)
@pytest.mark.parametrize("call", SIZES)
def test_a_clean_book_meets_every_rule_without_a_warning(call, day, recwarn):
    book = clean_book(100, DAYS[day])
    verdicts = call(book, holdings_of(book, SIZES[call][-1], "ticker"), None)
    assert verdicts["verdict"].to_dict() == dict.fromkeys(by_hand(book), MET)
    assert [str(each.message) for each in recwarn] == []


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_with_prices_a_plain_list_of_numbers_is_one_of_shares(kind):
    book = oily_book(101)
    book.weights[:] /= book.weights.sum()
    shares = kind(book.positions().set_index("ticker")["shares"].dropna())
    terms = {"returns": book.returns, "as_of": book.day, "window": WINDOW}
    found = gf.audit(shares, book.scores(), mandate_of(book), prices=book.prices, **terms)
    assert_agrees(found.verdicts, book)


@pytest.mark.filterwarnings("ignore:Rows .* sum up the others")
@pytest.mark.parametrize("make", [clean_book, oily_book, idle_book])
def test_a_statement_with_subtotals_and_scores_in_percent_give_the_same_verdicts(make, tmp_path):
    book, lines = make(106), ["Statement of assets", "", "Name;ISIN;Anzahl;Kurswert"]
    table = book.positions().fillna({"name": "Kontokorrent", "isin": "", "shares": 0})
    for part in (table[:9], table[9:]):
        lines += [f"{x.name};{x.isin};{x.shares:.6f};{x.value:.4f}" for x in part.itertuples()]
        lines.append(f"Zwischensumme;;;{part['value'].sum():.4f}")
    (tmp_path / "book.csv").write_text("\n".join(lines).replace(".", ","))
    scores = book.scores()
    scores[["coal", "oil"]] = scores[["coal", "oil"]].map("{:.0%}".format)
    given = (
        gf.read_holdings(tmp_path / "book.csv"),
        gf.read_scores(saved(scores, tmp_path / "s.csv")),
    )
    found = gf.audit(*given, mandate_of(book), returns=book.returns, as_of=book.day, window=WINDOW)
    assert_agrees(found.verdicts, book)


COMMANDS = [
    ("audit", "weight", "isin", "friday"),
    ("audit", "value", "ticker", "saturday"),
    ("audit", "shares", "isin", "saturday"),
    ("replay", "weight", "ticker", "saturday"),
    ("replay", "value", "isin", "friday"),
    ("rebalance", "shares", "isin", "friday"),
]


@pytest.mark.parametrize(("make", "seed", "command", "size", "key", "day"), drawn(COMMANDS))
def test_the_command_line_gives_the_same_verdicts(
    make, seed, command, size, key, day, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    book = make(seed, DAYS[day])
    date, holdings = book.day.date(), holdings_of(book, size, key)
    (tmp_path / "books").mkdir()
    held = saved(holdings, f"books/{date}.csv")
    saved(book.scores(), "scores.csv")
    book.prices.rename_axis("date").to_csv("prices.csv")
    mandate_of(book).to_toml("fund.toml")
    line = {
        "audit": f"audit {held} scores.csv --prices prices.csv --as-of {date}",
        "replay": "replay prices.csv books scores.csv",
        "rebalance": f"rebalance prices.csv scores.csv --positions {held} --as-of {date}",
    }[command]
    status = main(f"{line} --mandate fund.toml --window {WINDOW} -o out.json".split())
    errors = capsys.readouterr().err
    assert status == int(command != "rebalance" and make is not clean_book), errors
    tables = json.loads((tmp_path / "out.json").read_text("utf-8"))
    verdicts = tables["verdicts_before" if command == "rebalance" else "verdicts"]
    assert_agrees(pd.DataFrame(verdicts).set_index("rule"), book)
    assert make is geared_book or "warning" not in errors.lower()


def in_the_report(path):
    """The holdings' verdicts on the fact sheet, and the values in the list of breaches."""
    with pd.ExcelFile(path) as workbook:
        sheet = pd.read_excel(workbook, "Fact sheet", header=None)
        has_breaches = "Breaches" in workbook.sheet_names
        breaches = pd.read_excel(workbook, "Breaches")["Value"].tolist() if has_breaches else []
    header = sheet.index[sheet[0] == "Rule"][0]
    cells = sheet.loc[header + 1 :, sheet.loc[header] == "Holdings"].squeeze(axis=1)
    return cells[cells.notna().cummin()].tolist(), breaches


@pytest.mark.parametrize(
    ("make", "size", "key", "day", "with_returns"),
    [
        (clean_book, "value", "ticker", "friday", False),
        (oily_book, "value", "isin", "saturday", True),
        pytest.param(geared_book, "weight", "ticker", "saturday", False, marks=UNRATED),
        (idle_book, "weight", "isin", "friday", False),
    ],
)
def test_the_report_shows_the_same_verdicts(make, size, key, day, with_returns, tmp_path):
    book = make(102, DAYS[day])
    on_risk = [] if with_returns else ["max_volatility", "max_tracking_error", "max_cvar"]
    terms = {"returns": book.returns, "window": WINDOW} if with_returns else dict.fromkeys(on_risk)
    gf.report(
        tmp_path / "fund.xlsx",
        book.scores(),
        holdings=holdings_of(book, size, key),
        mandate=mandate_of(book),
        as_of=book.day,
        **terms,
    )
    verdicts, breaches = in_the_report(tmp_path / "fund.xlsx")
    wanted = [each for rule, each in by_hand(book).items() if rule not in on_risk]
    assert set(verdicts) == {verdict for verdict, _ in wanted}
    assert sorted(breaches) == pytest.approx(
        sorted(value for verdict, value in wanted if verdict == BREACHED)
    )


def trading_terms(before, after, margin):
    """Limits that lie this share above what was traded, and the amounts traded."""
    trades = (after - before).abs()
    traded = {"max_turnover": trades.sum(), "max_trade": trades.max()}
    limits = {rule: (1 + margin) * value for rule, value in traded.items()}
    return {"column": "esg", "benchmark": 0.1, **limits}, traded


@pytest.mark.parametrize(("margin", "verdict"), [(0.01, MET), (-0.01, BREACHED)])
@pytest.mark.parametrize(("size", "key"), [("weight", "ticker"), ("value", "isin")])
def test_an_audit_and_a_replay_judge_the_same_trades_alike(size, key, margin, verdict):
    before, book = clean_book(103).weights, oily_book(103)
    terms, traded = trading_terms(before, book.weights, margin)
    mandate, holdings = gf.Mandate(**terms, holdings=before), holdings_of(book, size, key)
    audited = gf.audit(holdings, book.scores(), mandate, returns=book.returns, as_of=book.day)
    replayed = book.returns.green.replay({book.day: holdings}, book.scores(), mandate)
    for found in (audited.verdicts, replayed.verdicts.droplevel(0)):
        assert found.loc[list(traded), "verdict"].tolist() == [verdict] * 2
        assert found.loc[list(traded), "value"].to_dict() == pytest.approx(traded)


def test_the_weights_before_the_trades_may_be_given_by_isin():
    before, book = clean_book(104).weights, oily_book(104)
    terms, traded = trading_terms(before, book.weights, 0.01)
    mandate = gf.Mandate(**terms, holdings=before.rename(ISINS))
    found = gf.audit(book.weights, book.scores(), mandate, as_of=book.day).verdicts
    assert found.loc[list(traded), "value"].to_dict() == pytest.approx(traded)


def test_limits_on_trades_are_not_checked_without_trades():
    book = clean_book(105)
    terms = {"column": "esg", "benchmark": 0.5, "max_turnover": 0.1, "max_trade": 0.1}
    found = gf.audit(book.weights * CAPITAL, book.scores(), **terms).verdicts
    assert found.loc[sorted(ON_TRADES), "verdict"].tolist() == [NOT_CHECKED] * 2
