"""The result of a live fund's rebalance."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from greenfolio._assessment.assessment import Assessment
from greenfolio._assessment.verdicts import BREACHED, in_doubt, relaxed_in_words, verdict_table
from greenfolio._base.arrays import Floats, Positions
from greenfolio._base.frames import Display
from greenfolio._base.messages import listing
from greenfolio._base.text import CASH
from greenfolio._inputs.valuation import local_columns
from greenfolio._mandate.checks import has_path
from greenfolio._mandate.mandate import Mandate
from greenfolio._parsing.spellings import KINDS
from greenfolio._results.portfolio import Portfolio, Tables, _Result
from greenfolio._rules.climate import starting_terms
from greenfolio._trading import Fund, Rebalancing, as_counts, trade_between

_AMOUNTS = ("value", "cash", "flow", "bought", "sold", "cost")
_FORMATS = dict.fromkeys(("cost", "value"), "amount")
_FORMATS |= dict.fromkeys(("trade", "held", "after", "shares"), "count")


class Rebalance(_Result):
    """The result of `rebalance`. Amounts are in the fund's currency.

    Attributes
    ----------
    orders : DataFrame
        A row per trade, sales first and the largest first: the `name` and the codes, the `side`,
        the `trade` in shares, the `local_price` and its `currency`, the `price`, the `value` and
        the `cost`, and the shares `held` before and `after`. A sale's trade and value are below 0.
    positions : Series
        The shares after the trades.
    cash : float
        The cash after the flow, the trades and their cost.
    holdings : DataFrame
        The positions and the cash in one table, with names and values. Save it for the next
        rebalance, or audit it.
    portfolio : Portfolio
        The target portfolio, before it is rounded to whole shares.
    verdicts, verdicts_before : DataFrame
        As `Portfolio.verdicts`: after the trades, and before the flow and the trades.
    relaxed : DataFrame
        As `Portfolio.relaxed`.
    summary : Series
        The fund's `value` afterwards, what was `bought` and `sold`, and the `cost`. `turnover` is
        the weight traded beyond the flow. The rating, the tracking error and the carbon intensity
        follow, before and after.
    mandate : Mandate
        The mandate for the next rebalance. If the climate path had no base date, a launch fills
        in the base, so that the path starts at the launch.
    """

    def __init__(self, done: Rebalancing) -> None:
        fund, plan, trades, before = done
        shares, after, price = trades.shares, trades.after, np.nan_to_num(fund.account.price)
        values, costs, self.cash = done.values, done.costs, done.cash
        self.orders = _orders(fund, shares, values, costs)
        self.holdings = _holdings(fund, shares, self.cash)
        held = shares != 0
        index = fund.snapshot.assets.index[held].rename("ticker")
        self.positions: pd.Series[Any] = pd.Series(as_counts(shares[held]), index, name="shares")
        self.portfolio = Portfolio(plan)
        self.verdicts = verdict_table(after.verdicts)
        self.verdicts_before = verdict_table(before.verdicts)
        self.relaxed = self.portfolio.relaxed
        money = {
            "value": float(shares @ price) + self.cash,
            "cash": self.cash,
            "flow": fund.flow,
            "bought": float(values[values > 0].sum()),
            "sold": float(-values[values < 0].sum()) + 0.0,
            "cost": float(costs.sum()),
            "turnover": after.rulebook.fund.turnover(shares * trades.book.unit),
        }
        self.summary = pd.Series(money | _figures(before, after), name="rebalance").dropna()
        self.mandate = _next_mandate(fund, after)
        self._caption, self._remarks = _caption(fund, self.orders), _remarks(after)

    def _tables(self, out_of_sample: bool) -> Tables:
        tables = {"orders": self.orders, "positions": self.holdings, "summary": self.summary}
        tables |= {"relaxed": self.relaxed} if len(self.relaxed) else {}
        return {**tables, "verdicts": self.verdicts, "verdicts_before": self.verdicts_before}

    def _formats(self, name: str) -> Mapping[str, str]:
        return _FORMATS if name in ("orders", "positions", "summary") else {}

    def _shown(self, most: int | None) -> dict[str, pd.DataFrame]:
        orders = self.orders.drop(columns=["price", "cost", "SEDOL", "CUSIP"], errors="ignore")
        orders = orders.iloc[np.sort(np.argsort(-orders["value"].abs().to_numpy())[:most])]
        orders = orders.dropna(axis=1, how="all").assign(value=orders["value"].map(_amount))
        figures = [
            _amount(value) if name in _AMOUNTS else f"{value:z.4f}"
            for name, value in self.summary.items()
        ]
        before = self.verdicts_before.reindex(self.verdicts.index)
        rules = pd.DataFrame({"before": before["verdict"], "value before": before["value"]})
        rules = rules.join(self.verdicts[["verdict", "value", "limit"]])
        return {
            "": orders.rename_axis(None),
            "Figures": pd.DataFrame({"": figures}, self.summary.index),
            "Rules": rules.rename(columns={"verdict": "after"}).rename_axis(None),
        }

    def _view(self, most: int | None) -> Display:
        is_cut = most is not None and len(self.orders) > most
        caption = self._caption + f" The largest {most} follow, and .orders has all." * is_cut
        return Display(caption, self._shown(most), self._remarks)


def _amount(value: float) -> str:
    return f"{value:z,.2f}"


def _described(fund: Fund, places: Positions) -> pd.DataFrame:
    """These assets' names and codes, from the positions or else from the scores."""
    scores, assets = fund.snapshot.scores, fund.snapshot.assets
    matched, companies, rows = fund.account.matched, scores.companies(), []
    for at in places.tolist():
        codes = scores.table.codes[scores.rows[at]] if scores.rows[at] >= 0 else {}
        if at in matched.first_rows:
            codes = codes | matched.holdings.codes[matched.first_rows[at]]
        rows.append({"name": matched.companies.get(at) or companies[at], **codes})
    table = pd.DataFrame(rows, assets.index[places].rename("ticker"), ["name", *KINDS], object)
    # A US ISIN contains the CUSIP and a British one the SEDOL, so if every asset has an ISIN, the
    # other codes are left out.
    has_isins = table["ISIN"].notna().all()
    unused = [kind for kind in KINDS if table[kind].isna().all() or (has_isins and kind != "ISIN")]
    return table.drop(columns=unused)


def _quoted(fund: Fund, places: Positions) -> dict[str, Any]:
    currency = fund.timeline.settings.money.currency
    columns = local_columns(fund.snapshot.assets, fund.account.quotes, currency)
    return {name: np.array(cells)[places] for name, cells in columns.items()}


def _orders(fund: Fund, shares: Floats, values: Floats, costs: Floats) -> pd.DataFrame:
    traded = np.flatnonzero(shares != fund.account.held)
    at = traded[np.lexsort((-np.abs(values[traded]), values[traded] > 0))]
    return _described(fund, at).assign(
        side=np.where(values[at] > 0, "buy", "sell"),
        trade=as_counts(trade_between(fund.account.held, shares)[at]),
        **_quoted(fund, at),
        price=fund.account.price[at],
        value=values[at],
        cost=costs[at],
        held=as_counts(fund.account.held[at]),
        after=as_counts(shares[at]),
    )


def _holdings(fund: Fund, shares: Floats, cash: float) -> pd.DataFrame:
    """Return the table of positions after the trades, with cash as its last row.

    The name of the value column includes the currency, so that the values are not converted again
    when the table is read back. The date keeps them from passing for those of a later day.
    """
    at, currency = np.flatnonzero(shares), fund.timeline.settings.money.currency
    value = f"value ({currency})" if currency else "value"
    table = _described(fund, at).assign(shares=shares[at])
    if (is_par := fund.account.par.is_par[at]).any():
        table["nominal"] = np.where(is_par, shares[at], np.nan)
        accrued = fund.account.par.accrued[at]
        table["accrued %"] = np.where(accrued != 0, accrued, np.nan)
    if currency:
        table = table.assign(**_quoted(fund, at))
    table[value] = (shares * fund.account.price)[at]
    last = pd.DataFrame({value: [cash]}, pd.Index([CASH], name="ticker"))
    table = pd.concat([table, last])
    table = table.loc[:, table.notna().any() | (table.columns == "shares")]
    if day := fund.account.quotes.day or fund.timeline.settings.timing.as_of:
        table["date"] = str(day)
    return table.astype({"shares": "Int64"}) if len(at) and not (shares % 1).any() else table


def _figures(before: Assessment, after: Assessment) -> dict[str, float]:
    sides = {
        suffix: fund.figures("ratings", "tracking_error", "carbon")
        for suffix, fund in (("_before", before), ("", after))
        if fund.weights.any()
    }
    return {
        name + suffix: figures.get(name, np.nan)
        for name in ("rating", "tracking_error", "intensity")
        for suffix, figures in sides.items()
    }


def _next_mandate(fund: Fund, after: Assessment) -> Mandate:
    mandate, climate = fund.timeline.settings.mandate, after.rulebook.climate
    if climate is None or not fund.is_launch or not has_path(climate.terms):
        return mandate
    if "base_date" in climate.terms or climate.day is None:
        return mandate
    return replace(mandate, climate=starting_terms(climate, after.exposure))


def _caption(fund: Fund, orders: pd.DataFrame) -> str:
    day, currency = fund.account.quotes.day, fund.timeline.settings.money.currency
    sales = int((orders["trade"] < 0).sum())
    count = f"{sales} to sell, and {len(orders) - sales} to buy" if len(orders) else "no orders"
    kind = "Launch" if fund.is_launch else "Rebalance"
    return f"{kind}{f' on {day}' * bool(day)}{f', in {currency}' * bool(currency)}: {count}."


def _remarks(after: Assessment) -> list[str]:
    breached, frozen = after.having(BREACHED), after.rulebook.frozen
    names = listing(each.rule.name + f" ({each.assets})" * bool(each.assets) for each in breached)
    remarks = (
        f"A breach remains: {names}." if breached else "No rule is breached after the trades.",
        relaxed_in_words(after.relaxed),
        in_doubt(after.verdicts),
        f"{after.snapshot.assets.listed(frozen)} cannot be traded, and stay." * bool(frozen.any()),
        after.rulebook.ratings.table.notice,
    )
    return list(filter(None, remarks))
