"""Each rule of the mandate as met, breached or not checked."""

from __future__ import annotations

import numpy as np
import pandas as pd

from greenfolio._mandate.mandate import metric_columns
from greenfolio._model.rules.risk import RISK_FIGURES
from greenfolio._model.rules.rule import Rule
from greenfolio._report.formats import in_words
from greenfolio._results.articles import BREACHED, MET, NOT_CHECKED, article_table
from greenfolio._results.audit import Checked, breaches
from greenfolio._results.rule_words import is_percent

_WORST_LAST = [MET, NOT_CHECKED, BREACHED]
_SWITCHES = ("long_only", "fully_invested", "method", "cash_score", "ucits", "unrated_score")


def verdict_table(funds: dict[str, Checked]) -> pd.DataFrame:
    """A column per fund. Rules of one kind share a row, and its verdict is their worst."""
    table = pd.DataFrame({name: pd.Series(_verdicts(fund)) for name, fund in funds.items()})
    return _join_articles(table.fillna(NOT_CHECKED)).rename_axis("rule")


def _verdicts(fund: Checked) -> dict[str, str]:
    universe, found = fund.universe, dict[str, str]()
    broken, climate = breaches(*fund).index, universe.climate
    articles = {} if climate is None else article_table(climate, fund.weights)["verdict"].to_dict()
    for rule in fund.rules:
        if rule.keyword and rule.name not in articles:
            verdict = BREACHED if rule.name in broken else _if_data_allow(fund, rule)
            words = _words(rule)
            found[words] = max(verdict, found.get(words, MET), key=_WORST_LAST.index)
    for keyword in RISK_FIGURES:
        if (limit := getattr(universe.mandate, keyword)) is not None:
            found.setdefault(f"{in_words(keyword)}: {100 * limit:.4g}%", NOT_CHECKED)
    return found | {str(name): verdict for name, verdict in articles.items()}


def _if_data_allow(fund: Checked, rule: Rule) -> str:
    """A limit on a figure is not shown to hold while a holding lacks that figure."""
    if rule.keyword in metric_columns(fund.universe.mandate).values():
        figures = fund.universe.ratings.scores.numbers(rule.path[0], rule.keyword)
        return NOT_CHECKED if np.isnan(figures[fund.weights != 0]).any() else MET
    return MET


def _words(rule: Rule) -> str:
    if rule.keyword.endswith("_limits"):
        relative = rule.keyword.startswith(("active", "relative"))
        return f"limits on {rule.path[0]}{', against the index' * relative}"
    if rule.keyword in _SWITCHES or not rule.limit or np.isnan(rule.limit):
        return in_words(rule.name)
    limit = f"{100 * rule.limit:.4g}%" if is_percent(rule) else f"{rule.limit:.4g}"
    if rule.ratings is not None and rule.ratings.table.shown is not None:
        limit += f" ({rule.ratings.scale.band(rule.limit)})"
    return f"{in_words(rule.name)}: {limit}"


def _join_articles(table: pd.DataFrame) -> pd.DataFrame:
    """The exclusions of one article share a row where their verdicts are the same."""
    rows: dict[tuple[str, ...], list[str]] = {}
    for name, *verdicts in table.itertuples(name=None):
        article, _, business = name.partition(": ")
        if article.startswith("climate article") and (article, *verdicts) in rows:
            rows[article, *verdicts].append(business)
        else:
            rows[(article if article.startswith("climate article") else name), *verdicts] = [name]
    labels = [", ".join(names) for names in rows.values()]
    labels = [label[0].upper() + label[1:] for label in labels]
    return pd.DataFrame([key[1:] for key in rows], labels, table.columns)
