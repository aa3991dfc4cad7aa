"""The verdicts as a fact sheet shows them: a column per fund, and few rows."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import pandas as pd

from greenfolio._assessment.assessment import Assessment
from greenfolio._assessment.verdict_tables import by_headline, joined_by_article, verdict_table
from greenfolio._assessment.verdicts import NOT_CHECKED, Verdict, worst_of
from greenfolio._backtest.record import RunRecord
from greenfolio._base.frames import without_blank_columns
from greenfolio._model.rules.rule import Rule
from greenfolio._report.results import Results
from greenfolio._report.sections import Listing


def rules_at_a_glance(funds: dict[str, Assessment], backtest: RunRecord | None) -> pd.DataFrame:
    """Return the fact sheet's table of verdicts, with a column per fund.

    Rules with the same headline share a row, which shows their worst verdict. With a backtest, a
    further column has the worst verdict over all its rebalances.
    """
    table = pd.DataFrame(
        {name: pd.Series(by_headline(fund.verdicts)) for name, fund in funds.items()}
    )
    if backtest is not None and len(backtest.log) > 1:
        history = {name: worst_of(each) for name, each in backtest.by_headline.items()}
        table = pd.concat(
            [table, pd.Series(history, name=f"on all {len(backtest.log)} dates", dtype=object)],
            axis=1,
        )
    rules: dict[str, list[Rule]] = defaultdict(list)
    for each in (verdict for fund in funds.values() for verdict in fund.verdicts):
        rules[each.rule.headline].append(each.rule)
    # The exclusions of one article share a row too, where their verdicts are the same.
    rows: dict[tuple[Any, ...], list[str]] = defaultdict(list)
    for headline, *verdicts in table.fillna(NOT_CHECKED).itertuples(name=None):
        limits = " and ".join(dict.fromkeys(rule.shown_limit for rule in rules[headline]))
        label = f"{headline}: {limits}" if limits else headline
        rows[next((rule.family for rule in rules[headline]), "") or headline, *verdicts].append(
            label
        )
    labels = [joined_by_article(each)[0] if len(each) > 1 else each[0] for each in rows.values()]
    index = pd.Index([label[0].upper() + label[1:] for label in labels], name="rule")
    glance = pd.DataFrame([key[1:] for key in rows], index, table.columns)
    if backtest is None:
        return glance
    return glance.rename(columns={"portfolio": f"on {backtest.log.index[-1].date()}"})


def verdict_listing(name: str, verdicts: list[Verdict], results: Results) -> Listing:
    """Return a table of verdicts, with each rule in words and its figures in its own unit."""
    table = verdict_table(verdicts).set_axis(
        pd.Index([each.rule.words for each in verdicts], name="rule")
    )
    table[["assets", "note"]] = table[["assets", "note"]].map(results.with_names)
    units: list[str] = [each.rule.style for each in verdicts]
    return Listing(name, without_blank_columns(table), units=units, printed=12)
