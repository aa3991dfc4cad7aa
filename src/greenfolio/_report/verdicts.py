"""The verdicts as a fact sheet shows them: a column per fund, and few rows."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import pandas as pd

from greenfolio._model.check import MET, NOT_CHECKED, Checked, Verdict, worst_of
from greenfolio._model.rules.rule import Rule
from greenfolio._report.sections import Listing, without_blank_columns
from greenfolio._results.verdict_tables import articles_of, joined_by_article, verdict_table


def rules_at_a_glance(funds: dict[str, Checked]) -> pd.DataFrame:
    """Rules with one headline share a row, with their worst verdict."""
    table = pd.DataFrame({name: pd.Series(_by_headline(fund)) for name, fund in funds.items()})
    rules: dict[str, list[Rule]] = defaultdict(list)
    for each in (verdict for fund in funds.values() for verdict in fund.verdicts):
        rules[each.rule.headline].append(each.rule)
    # The exclusions of one article share a row too, where their verdicts are the same.
    rows: dict[tuple[Any, ...], list[str]] = defaultdict(list)
    for headline, *verdicts in table.fillna(NOT_CHECKED).itertuples(name=None):
        limits = " and ".join(dict.fromkeys(rule.shown_limit for rule in rules[headline]))
        label = f"{headline}: {limits}" if limits else headline
        rows[rules[headline][0].family or headline, *verdicts].append(label)
    labels = [joined_by_article(each)[0] if len(each) > 1 else each[0] for each in rows.values()]
    index = pd.Index([label[0].upper() + label[1:] for label in labels], name="rule")
    return pd.DataFrame([key[1:] for key in rows], index, table.columns)


def _by_headline(fund: Checked) -> dict[str, str]:
    found: dict[str, str] = {}
    for rule, verdict, *_ in (
        *(each for each in fund.verdicts if not each.rule.article),
        *articles_of(fund),
    ):
        found[rule.headline] = worst_of([verdict, found.get(rule.headline, MET)])
    return found


def verdict_listing(name: str, verdicts: list[Verdict]) -> Listing:
    """Each rule in words, and its figures in its own unit."""
    table = verdict_table(verdicts).set_axis(
        pd.Index([each.rule.words for each in verdicts], name="rule")
    )
    return Listing(name, without_blank_columns(table), units=[each.rule.style for each in verdicts])
