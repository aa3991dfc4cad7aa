"""Holdings are checked against themselves: every reading is right, or is a question."""

import re

import pandas as pd
import pytest
from command import main
from statements import is_right, statement
from texts import CASES, file_of

import greenfolio as gf

ALDER, BOULEAU, CEDER, DUNORT = "DE9000001008", "FR9000001019", "NL9000001023", "SE9000001035"
CASH = "(cash)"
quiet = pytest.mark.filterwarnings("ignore::greenfolio.DataWarning")


def weights(source, **options):
    source = file_of(source) if isinstance(source, str) else source
    return list(gf.read_holdings(source, **options)["weight"].round(9).items())


@quiet
def test_a_known_portfolio_in_custodians_shapes_is_read_right_or_is_a_question():
    questions = 0
    for seed in range(150):
        made = statement(seed)
        try:
            holdings = gf.read_holdings(made.file)
        except gf.InputError as error:
            assert re.search(r"\w=", str(error)), (seed, error)
            questions += 1
        else:
            assert is_right(holdings, made), (seed, made.about)
    assert questions <= 15


@pytest.mark.parametrize(
    ("name", "expected", "warning"),
    [
        (
            "fund_code_as_ticker",
            [
                ("880011_1", -0.002),
                ("CA_77_EUR", 0.032),
                (ALDER, 0.51),
                (BOULEAU, 0.29),
                (CEDER, 0.17),
            ],
            None,
        ),
        (
            "index_name_as_ticker",
            [("000701", 0.415), ("000702", 0.273), ("609001", 0.191), ("609002", 0.121)],
            None,
        ),
        (
            "empty_symbol_column",
            [(CASH, 0.08), (CASH, 0.035), (ALDER, 0.41), (BOULEAU, 0.29), (CEDER, 0.185)],
            None,
        ),
        ("security_number_as_value", [(ALDER, 0.6), (BOULEAU, 0.31), (CEDER, 0.09)], None),
        ("notes_as_positions", [(ALDER, 0.52), (BOULEAU, 0.31), (CEDER, 0.14), (CASH, 0.03)], None),
        ("fund_of_funds_two_tables", [("EQTY", 0.61), ("BOND", 0.385), (CASH, 0.005)], "another"),
        (
            "subtotals_above_members",
            [(ALDER, 0.26), (BOULEAU, 0.15), (CEDER, 0.33), (DUNORT, 0.19), (CASH, 0.07)],
            "Rows",
        ),
        ("dated_holdings_with_a_total", [("AAPL", 0.5), ("KO", 0.3), ("XOM", 0.2)], "the last"),
    ],
)
def test_files_that_names_alone_misread(name, expected, warning):
    if warning is None:
        assert weights(CASES / f"{name}.csv") == expected
    else:
        with pytest.warns(gf.DataWarning, match=warning):
            assert weights(CASES / f"{name}.csv") == expected


def test_numeric_codes_beat_names():
    assert gf.read_holdings(CASES / "codes_with_a_letter.csv").index[1:3].tolist() == [
        "9902",
        "990A",
    ]


def test_several_funds_are_a_question_that_account_answers():
    path = CASES / "several_funds_as_lots.csv"
    with pytest.raises(gf.InputError, match=r"LU9900000019, LU9900000027.*account="):
        gf.read_holdings(path)
    assert weights(path, account="LU9900000027") == [(ALDER, 0.5), (BOULEAU, 0.3), (CASH, 0.2)]


@quiet
@pytest.mark.parametrize(
    "text",
    [
        "Rahasto,Ticker,Paino\nNord,A,60\nNord,B,40\nSyd,A,10\nSyd,C,90",
        "Ticker,Name,Weight\nNord,,\nA,Alder,60\nB,Birch,40\nSyd,,\nA,Alder,10\nC,Cedar,90",
        "Nord\nTicker,Weight\nA,60\nB,40\nTotal,100\n\nSyd\nTicker,Weight\nA,10\nC,90\nTotal,100",
    ],
)
def test_funds_are_known_by_their_sums_whatever_they_are_called(text):
    with pytest.raises(gf.InputError, match=r"Nord, Syd.*account="):
        weights(text)
    assert weights(text, account="Syd") == [("A", 0.1), ("C", 0.9)]


def test_the_answer_about_two_columns_of_values_holds_in_an_audit_too():
    path = CASES / "two_value_columns.csv"
    with pytest.raises(gf.InputError, match=r"column=, one of: .*'Marktwert \(B\)'"):
        gf.read_holdings(path)
    holdings = gf.read_holdings(path, column="Marktwert (B)")
    checked = gf.audit(holdings, dict.fromkeys(holdings.index, 0.5))
    assert checked.table.loc["BIR", "weight"] == pytest.approx(27000 / 90100)


def test_a_security_number_is_no_value_in_a_rebalance_either():
    holdings = gf.read_holdings(CASES / "security_number_as_value.csv")
    prices = {ALDER: 600, BOULEAU: 155, CEDER: 180}
    checked = gf.audit(holdings, dict.fromkeys(prices, 0.5), prices=prices)
    assert checked.table["weight"].iloc[:3].tolist() == pytest.approx([0.6, 0.31, 0.09])


@pytest.mark.parametrize(
    "text",
    [
        (CASES / "trades_as_holdings.csv").read_text(),
        "Symbol,Action,Quantity,Amount\nA,Buy,10,600\nB,Buy,5,400\nA,Sell,4,250",
        "Pvm,Ticker,Shares,Value\n2024-01-15,A,10,600\n2024-02-20,B,5,400\n2024-03-21,A,4,300",
    ],
)
def test_a_list_of_trades_is_refused(text):
    with pytest.raises(gf.InputError, match="list of trades"):
        weights(text)


def test_lots_and_analysts_views_are_no_trades():
    text = "Ticker,Rating,Bought,Shares,Value\nA,Buy,2020-01-15,10,500\nA,Buy,2021-03-17,2,100"
    assert weights(text + "\nB,Sell,2022-06-20,4,400") == [("A", 0.5), ("A", 0.1), ("B", 0.4)]


def test_values_replace_weights_that_are_rounded():
    text = "Ticker,Market Value,Weight (%)\nA,66660,66.7\nB,33300,33.3\nOIL,40,0.0"
    assert weights(text) == [("A", 0.6666), ("B", 0.333), ("OIL", 0.0004)]


def test_a_cost_is_told_from_a_value_by_the_gain():
    text = f"ISIN,Eins,Zwei,Drei\n{ALDER},5000,1005.5,6005.5\n{CEDER},4500,-505.5,3994.5"
    assert weights(text) == [(ALDER, 0.60055), (CEDER, 0.39945)]
    with pytest.raises(gf.InputError, match="column=, one of: 'Eins', 'Drei'"):
        weights(f"ISIN,Eins,Drei\n{ALDER},500,600.5\n{CEDER},450,399.5")


def test_a_total_that_the_positions_miss_is_a_question():
    text = "Ticker,Value\nA,600\nB,300\nTotal,1000"
    with pytest.raises(
        gf.InputError, match=r"is 1,000, but the positions sum to 900.*column='Value'"
    ):
        weights(text)
    with pytest.warns(gf.DataWarning, match="sum to 900"):
        assert len(weights(text, column="Value")) == 2
    with pytest.warns(gf.DataWarning, match="sum to 995"):  # such as accrued interest
        assert len(weights(text.replace("300", "395"))) == 2


def test_weights_that_repeat_to_twice_the_fund_are_a_question():
    text = "Ticker,Weight\nA,0.6\nB,0.4\nA,0.5\nB,0.5"
    with pytest.raises(gf.InputError, match=r"sum to 200.0%.*units="):
        weights(text)
    assert len(weights(text, units="weights")) == 4


@quiet
def test_the_sections_of_a_statement_are_joined():
    text = f"""
        Equities
        Symbol,Description,Quantity,Price,Market Value
        AAA,Alpha Inc,10,50,500

        Bonds
        ISIN,Description,Coupon,Nominal,Price,Market Value
        {ALDER},Alder 2031,4.5,300,100,300

        Cash
        Account,Currency,Balance
        Current account,EUR,200
    """
    assert weights(text) == [("AAA", 0.5), (ALDER, 0.3), (CASH, 0.2)]


@quiet
@pytest.mark.parametrize(
    "text",
    [
        f"Position,Units,Value\nAlder AG ({ALDER}),10,600\nCeder NV ({CEDER}),5,400",
        f"Position,Units,Value\nAlder AG,10,600\nISIN {ALDER},,\nCeder NV,5,400\nISIN {CEDER},,",
        f",,Market\nISIN,Units,value\n{ALDER},10,600\n{CEDER},5,400",
    ],
)
def test_codes_within_a_text_or_on_a_second_line(text):
    assert weights(text) == [(ALDER, 0.6), (CEDER, 0.4)]


def test_real_funds(data):
    bonds = gf.read_holdings(data / "funds/ishares_lqd_holdings.csv")
    values = bonds["Market Value"]
    assert bonds["weight"].tolist() == pytest.approx((values / values.sum()).tolist(), abs=1e-12)
    with pytest.warns(gf.DataWarning, match="another table"):
        hedged = gf.read_holdings(data / "funds/ishares_hewu_holdings_2023-01.csv")
    assert (hedged["weight"].sum(), hedged["weight"]["EWU"]) == pytest.approx((1, 1.026), abs=1e-4)


HISTORY = {"2023-12-29": {"A": 60, "B": 25, "C": 15}, "2024-03-28": {"A": 20, "B": 45, "D": 35}}


def history(scale, delimiter, day, title, total, is_merged):
    lines = [*title, delimiter.join(["Date", "Ticker", "Weight" if scale == 1 else "Value"])]
    for date, held in HISTORY.items():
        for number, (ticker, size) in enumerate(held.items()):
            shown = "" if is_merged and number else day.format(*date.split("-"))
            lines.append(delimiter.join([shown, ticker, str(size * scale)]))
        if total is not None and total[0] != "end":
            lines.append(
                delimiter.join([total[0].replace("own", shown), total[1], str(100 * scale)])
            )
    if total is not None and total[0] == "end":
        lines.append(delimiter.join([*total[1:], str(200 * scale)]))
    return "\n".join(lines)


@quiet
@pytest.mark.parametrize("scale", [1, 731])
@pytest.mark.parametrize(
    "total",
    [
        None,
        ("own", "Total"),
        ("own", ""),
        ("", "Yht."),
        ("Total", ""),
        ("end", "Total", ""),
        ("end", "", ""),
    ],
)
@pytest.mark.parametrize(
    ("delimiter", "day", "title", "is_merged"),
    [(",", "{}-{}-{}", [], False), (";", "{2}.{1}.{0}", ["My fund", ""], True)],
)
def test_dated_holdings_however_they_are_saved(
    tmp_path, scale, delimiter, day, title, total, is_merged
):
    path = tmp_path / "held.csv"
    path.write_text(history(scale, delimiter, day, title, total, is_merged))
    with pytest.warns(gf.DataWarning, match="only the last"):
        assert weights(path) == [("A", 0.2), ("B", 0.45), ("D", 0.35)]
    (tmp_path / "esg.csv").write_text("ticker,esg\nA,0.9\nB,0.5\nC,0.1\nD,0.3")
    days = ["2023-12-28", "2023-12-29", "2024-03-28", "2024-04-02"]
    closes = "".join(f"\n{each},{10 + i},{20 - i},{30 + i},{40 - i}" for i, each in enumerate(days))
    (tmp_path / "prices.csv").write_text("date,A,B,C,D" + closes)
    files = [str(tmp_path / name) for name in ("prices.csv", "held.csv", "esg.csv")]
    out = tmp_path / "out.xlsx"
    assert main(["replay", *files, "--periods-per-year", "4", "-o", str(out)]) in (0, 1)
    replayed = pd.read_excel(out, "weights", index_col=0)
    expected = [held.get(ticker, 0) / 100 for held in HISTORY.values() for ticker in "ABCD"]
    assert replayed[[*"ABCD"]].to_numpy().ravel().tolist() == pytest.approx(expected)


STOCKS = f"Name,ISIN,Quantity,Price,Value\nAlder,{ALDER},10,60,600\nCeder,{CEDER},5,60,300\n"


@quiet
@pytest.mark.parametrize(
    "text",
    [
        STOCKS + "Saldo en efectivo,,,,100",
        STOCKS + "Kontokorrent CHF,,,,100",
        STOCKS + "\nCash balance,100",
        STOCKS + "\nCash: 100.00",
        STOCKS + "Cash,,,,100 CR",
        "Cash: 100\n" + STOCKS,
        "Total cash:,100\nTotal value:,1000\n\n" + STOCKS,
    ],
)
def test_cash_wherever_a_statement_has_it(text):
    assert weights(text) == [(ALDER, 0.6), (CEDER, 0.3), (CASH, 0.1)]


def test_a_value_above_the_table_is_checked_too():
    with pytest.warns(gf.DataWarning, match="is 1,000, but the positions sum to 900"):
        weights("Total value:,1000\n\n" + STOCKS)


@quiet
@pytest.mark.parametrize(
    "text",
    [
        "Name,ISIN,Purchase,,Current,\n,,Price,Value,Price,Value\nA,{},1,10,60,600\nC,{},9,45,80,400",
        "Units,Name,Market value\n,ISIN,Cost value\n10,Alder,600\n,{},10\n5,Ceder,400\n,{},45",
        "Name,ISIN,Value\nAlder,{},600\nCeder,{},400\n\nBy sector\nSteel,,550\nFood,,450",
    ],
)
def test_costs_and_breakdowns_are_no_positions(text):
    assert weights(text.format(ALDER, CEDER)) == [(ALDER, 0.6), (CEDER, 0.4)]


@quiet
def test_sections_in_other_currencies_are_not_added_up():
    text = "Ticker,Name,Value\nHoldings in EUR,,\nA,Alder,600\nHoldings in JPY,,\nB,Birch,64000"
    with pytest.raises(gf.InputError, match="several currencies"):
        weights(text)
    rates = {"currency": "EUR", "exchange_rates": {"EUR": 1, "JPY": 160}}
    assert weights(text, **rates) == [("A", 0.6), ("B", 0.4)]


@quiet
@pytest.mark.parametrize("line", ["Cash,,,,100 DR", "\nMargin loan: 100"])
def test_a_loan_is_negative_cash(line):
    assert weights(STOCKS + line) == [(ALDER, 0.75), (CEDER, 0.375), (CASH, -0.125)]


def test_cash_in_another_currency_is_not_added():
    with pytest.warns(gf.DataWarning, match="states cash outside its table"):
        assert CASH not in dict(weights(STOCKS + "\nCash: SEK 1100"))


@quiet
@pytest.mark.parametrize("heading", ["\nShort positions\nTicker,Quantity,Value", "Shorts,,"])
def test_a_section_of_shorts_is_negative(heading):
    text = f"Ticker,Quantity,Value\nAAA,7,700\nBBB,3,450\n{heading}\nCCC,2,90\nDDD,1,60"
    assert weights(text) == [("AAA", 0.7), ("BBB", 0.45), ("CCC", -0.09), ("DDD", -0.06)]


@pytest.mark.parametrize("title", ["Open orders", "Watchlist", "Closed positions"])
def test_a_table_of_what_is_not_held_is_left_out(title):
    text = f"Ticker,Value\nAAA,600\nBBB,400\n\n{title}\nTicker,Value\nCCC,300\nDDD,200"
    with pytest.warns(gf.DataWarning, match="another table"):
        assert weights(text) == [("AAA", 0.6), ("BBB", 0.4)]


def test_rows_with_unreadable_sizes_are_no_header():
    with pytest.raises(gf.InputError, match="cannot tell which column"):
        weights("ticker,value\nAAA,40k\nBBB,35k\nCCC,2500")


BOOK = "Ticker,Quantity,Price,Value\nAAA,10,50,500\nBBB,10,30,300\n"


@quiet
@pytest.mark.parametrize(
    "label", ["Account value", "Net account value", "Account balance", "Saldo"]
)
def test_the_value_of_the_account_is_its_total(label):
    text = f"{BOOK}Cash,,,200\n{label},,,1000"
    assert weights(text) == [("AAA", 0.5), ("BBB", 0.3), (CASH, 0.2)]


@pytest.mark.parametrize(
    ("label", "value"), [("Account balance", 200), ("Cash balance", 800), ("Savings account", 800)]
)
def test_a_last_row_of_cash_is_no_total(label, value):
    assert weights(f"{BOOK}{label},,,{value}")[-1] == (CASH, value / (800 + value))


@pytest.mark.parametrize(
    ("name", "first", "second"),
    [
        ("Type", "Margin", "BBB"),
        ("Type", "Cash", "BBB"),
        ("Type", "Equity", CASH),
        ("Asset class", "Equity", CASH),
    ],
)
def test_a_stock_in_a_cash_account_is_no_cash(name, first, second):
    text = f"Ticker,Quantity,Price,Value,{name}\nAAA,10,50,500,{first}\nBBB,10,30,300,Cash\n"
    text += "MMFXX,150,1,150,Cash\nUSD,,,50,Cash"
    assert weights(text) == [("AAA", 0.5), (second, 0.3), (CASH, 0.15), (CASH, 0.05)]


TWO_WEIGHTS = "Ticker,{}\nAAA,30,20\nBBB,30,50\nCCC,0,18\nDDD,40,10"


@quiet
@pytest.mark.parametrize(
    "header",
    [
        "Target %,Actual %",
        "Model %,Current %",
        "Proposed %,Current %",
        "MSCI World Weight,Fund Weight",
        "S&P 500 (%),Fund (%)",
        "Benchmark,Portfolio",
    ],
)
def test_of_two_weights_the_funds_are_read(header):
    text = TWO_WEIGHTS.format(header)
    assert weights(text) == [("AAA", 0.2), ("BBB", 0.5), ("CCC", 0.18), ("DDD", 0.1)]
    frame = pd.read_csv(file_of(text), index_col=0)
    found = gf.audit(frame, pd.Series(0.5, frame.index), max_weight=0.45).verdicts
    assert found.value["max_weight"] == pytest.approx(0.5)


@pytest.mark.parametrize(
    "header", ["MSCI World Weight,Alder Weight", "DAX,Alder", "Target weight,Alder %"]
)
def test_two_weights_whose_names_do_not_tell_are_a_question(header):
    with pytest.raises(gf.InputError, match="column="):
        weights(TWO_WEIGHTS.format(header))


@pytest.mark.parametrize(
    ("name", "long", "short"),
    [
        ("Side", "Long", "Sell Short"),
        ("Position", "Long", "Short Sale"),
        ("Position Type", "Long Equity", "Short Equity"),
        ("Account Type", "Margin", "Short"),
        ("Type", "Short-term investments", "Short"),
        ("Type", "Long/Short Equity", "Short"),
    ],
)
def test_a_cell_marks_a_short(name, long, short):
    text = f"Ticker,Value,{name}\nAAA,700,{long}\nBBB,400,{long}\nCCC,100,{short}"
    assert weights(text) == [("AAA", 0.7), ("BBB", 0.4), ("CCC", -0.1)]


@quiet
@pytest.mark.parametrize("short", ["Short equities", "Equities - Short", "COMMON STOCK (SHORT)"])
@pytest.mark.parametrize(
    "long", ["Short-term investments", "Short duration", "Equities - Long", "Bonds"]
)
def test_a_heading_marks_shorts_up_to_the_next_of_longs(short, long):
    text = f"{BOOK}{short},,,\nCCC,5,14,70\n{long},,,\nDDD,9,30,270"
    assert weights(text) == [("AAA", 0.5), ("BBB", 0.3), ("CCC", -0.07), ("DDD", 0.27)]


SECOND_TABLE = BOOK + "\n{}\nTicker,Quantity,Price,Value\n{},4,50,200"


@pytest.mark.parametrize(
    "title",
    ["Securities on loan", "Pledged as collateral", "Wertpapierleihe", "Dividends receivable"],
)
def test_a_table_about_positions_that_are_listed_is_left_out(title):
    with pytest.warns(gf.DataWarning, match="another table"):
        assert weights(SECOND_TABLE.format(title, "AAA")) == [("AAA", 0.625), ("BBB", 0.375)]
    assert weights(SECOND_TABLE.format("Pledged", "CCC"))[-1] == ("CCC", 0.2)


def test_a_titled_table_without_a_new_security_is_added_with_a_warning():
    with pytest.warns(gf.DataWarning, match="'Restricted' .* lists only securities"):
        assert weights(SECOND_TABLE.format("Restricted", "AAA"))[-1] == ("AAA", 0.2)
