"""Verdicts as the tables that results show."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence

import pandas as pd

from greenfolio._assessment.verdicts import BREACHED, MET, NOT_CHECKED, Verdict, worst_of
from greenfolio._rules.rule import Ease

COLUMNS = ["verdict", "limit", "value", "assets", "note"]


def verdict_table(verdicts: Sequence[Verdict]) -> pd.DataFrame:
    names = pd.Index([each.rule.name for each in verdicts], name="rule")
    table = pd.DataFrame([each[1:] for each in verdicts], names, COLUMNS)
    return table.astype({"limit": float, "value": float})


def articles_of(verdicts: Sequence[Verdict]) -> list[Verdict]:
    """Return the verdicts on the climate articles, with the exclusions last."""
    articles = (each for each in verdicts if each.rule.article)
    return sorted(articles, key=lambda each: each.rule.ease is Ease.EXCLUSION)


def article_table(verdicts: Sequence[Verdict]) -> pd.DataFrame | None:
    if not (articles := articles_of(verdicts)):
        return None
    table = verdict_table(articles)
    holds = (table["verdict"] == BREACHED) & (table["assets"] != "")
    table["note"] = table["note"].mask(holds, "it holds " + table["assets"])
    return table.drop(columns="assets")


def in_doubt(verdicts: Sequence[Verdict]) -> str:
    """Describe the rules that were not checked: a sentence each, but one for all climate rules."""
    unchecked = [each for each in verdicts if each.verdict == NOT_CHECKED]
    texts = [
        f"{each.rule.name} was not checked: {each.note}."
        for each in unchecked
        if not each.rule.article
    ]
    if articles := len(unchecked) - len(texts):
        texts.append(f"{articles} of the climate rules were not checked.")
    return "\n".join(texts)


def joined_by_article(names: Iterable[str]) -> list[str]:
    """Join rule names that share an article number, as in "climate article 12: oil, gas"."""
    subjects: dict[str, list[str]] = defaultdict(list)
    for article, _, subject in (name.partition(": ") for name in names):
        subjects[article].append(subject)
    return [f"{article}: {', '.join(each)}" for article, each in subjects.items()]


def by_headline(verdicts: Sequence[Verdict]) -> dict[str, str]:
    """The worst verdict among the rules that share a row on a fact sheet."""
    found: dict[str, str] = {}
    for rule, verdict, *_ in (
        *(each for each in verdicts if not each.rule.article),
        *articles_of(verdicts),
    ):
        found[rule.headline] = worst_of([verdict, found.get(rule.headline, MET)])
    return found
