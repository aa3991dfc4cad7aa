"""The findings of a report, in plain words."""

from __future__ import annotations

from itertools import pairwise

import pandas as pd

from greenfolio._backtest.result import Backtest, record_of
from greenfolio._base.errors import listing
from greenfolio._base.goals import Goal
from greenfolio._mandate.mandate import differing_rules
from greenfolio._model.check import BREACHED, MET, NOT_CHECKED, Checked
from greenfolio._report.formats import shown
from greenfolio._report.results import Results
from greenfolio._results.audit import Audit
from greenfolio._results.comparison import Comparison
from greenfolio._results.outcome import Outcome
from greenfolio._results.portfolio_set import held_out_figures


def counted(count: float, noun: str) -> str:
    number = f"{count:,.0f}" if count else "no"
    return f"{number} {noun}{'' if count == 1 else 's'}"


def of_screen(screened: pd.DataFrame, direction: int) -> str:
    counts, benchmarks = screened["class"].value_counts(), screened["benchmark"].unique()
    if screened["benchmark"].isna().all():
        return f"There are {counted(len(screened), 'asset')}, and no main score."
    line = (
        f"a benchmark of {benchmarks[0]:.4g}" if len(benchmarks) == 1 else "each group's benchmark"
    )
    return (
        f"Of {counted(len(screened), 'asset')}, {counts.get('green', 0):,} are green, "
        f"{counts.get('brown', 0):,} brown and "
        f"{counts.get('unrated', 0):,} unrated, against {line}. "
        f"A {'higher' if direction > 0 else 'lower'} score is greener."
    )


def of_portfolio(portfolio: Outcome) -> list[str]:
    figures = portfolio.summary
    holds = f"The {figures.name} portfolio holds {counted(figures['held'], 'asset')}"
    if pd.notna(figures["rating"]):
        holds += f" and rates {figures['rating']:.4g} against a demand of {figures['demand']:.4g}"
    if abs(figures["long_rating"] - figures["rating"]) > 1e-9:
        holds += (
            f". Its long holdings alone rate {figures['long_rating']:.4g}, and it has "
            f"{counted(figures['brown_shorts'], 'brown short')}"
        )
    findings = [expectation(portfolio), f"{holds}. {portfolio.cost_of_rating}".strip()]
    if any(each.verdict != MET for each in portfolio.checked.verdicts):
        findings.append(_verdicts_in_words(portfolio.checked, "It breaks"))
    if figures["gross"] > 3:
        findings.append(
            f"It is levered: its positions add up to {figures['gross']:,.1f} times wealth."
        )
    return findings + list(filter(None, [portfolio.search_quality]))


def expectation(portfolio: Outcome) -> str:
    table, goal = portfolio.figures, portfolio.decision.risk_or_return
    seen, unseen = (table.get(basis) for basis in ("in sample", "out of sample"))
    assert seen is not None
    figure, fitted = f"the portfolio's {goal.words} is", shown(seen[goal.figure], goal.figure)
    if unseen is None:
        return f"On the history that it was fitted to, {figure} {fitted}, which flatters it."
    error = f", give or take {unseen['return_error']:,.1%}" * (goal.figure == "growth_rate")
    return (
        f"On dates that it was not fitted to, {figure} {shown(unseen[goal.figure], goal.figure)}"
        f"{' a year' * (goal.factor > 1)}{error}. The fit itself says {fitted}."
    )


def of_comparison(comparison: Comparison, goal: Goal) -> str:
    shorts = comparison.summary.loc["sustainable"].to_dict()
    demand, ban = (_cost(comparison, goal, *pair) for pair in pairwise(comparison.summary.index))
    if not shorts["brown_shorts"]:
        return f"The rating demand costs {demand}."
    finding = f"The rating demand costs {demand}. The ban on brown shorts costs {ban}"
    if pd.isna(shorts["rating"]):
        return f"{finding}."
    return (
        f"{finding}. Without it, "
        f"{counted(shorts['brown_shorts'], 'brown short')} would give a rating of "
        f"{shorts['rating']:.4g} to long holdings that rate {shorts['long_rating']:.4g}."
    )


def _cost(comparison: Comparison, goal: Goal, looser: str, tighter: str) -> str:
    sign = 1 if goal.is_risk else -1
    tables = (
        table[goal.figure]
        for table in (comparison.summary, held_out_figures(comparison))
        if goal.figure in table
    )
    seen, *unseen = (sign * (figures[tighter] - figures[looser]) for figures in tables)
    if abs(seen) < 1e-9:
        return "nothing"
    if not unseen:
        return f"{goal.amount(seen)}, in sample"
    in_sample = goal.amount(seen).partition(" of ")[0]
    if unseen[0] < 0:
        return f"{goal.amount(seen)} in sample, and nothing out of sample"
    return f"{goal.amount(unseen[0])} out of sample, and {in_sample} in sample"


def _verdicts_in_words(fund: Checked, breaks: str) -> str:
    broken, unchecked = (
        [each.rule.words for each in fund.having(BREACHED)],
        fund.having(NOT_CHECKED),
    )
    text = f"{breaks} {counted(len(broken), 'rule')}" + f": {listing(broken)}" * bool(broken)
    if unchecked:
        return f"{text}. {counted(len(unchecked), 'rule')} could not be checked."
    return f"{text}."


def of_audit(audit: Audit, holdings: Checked) -> list[str]:
    figures, verdict = audit.summary, _verdicts_in_words(holdings, "They break")
    if not figures["coverage"]:
        return ["None of the audited holdings has a score, so nothing can be said of their rating."]
    if pd.isna(figures["rating"]):
        return [f"The holdings were audited. {verdict}"]
    findings = [
        f"The audited holdings rate {figures['rating']:.4g}, and their long side alone "
        f"{figures['long_rating']:.4g}. {figures['coverage']:.1%} of the book is rated. {verdict}"
    ]
    if figures["brown_shorts"]:
        findings.append(
            f"Short sales of {counted(figures['brown_shorts'], 'brown asset')} make the audited "
            f"rating look {abs(figures['from_brown_shorts']):.3g} points greener."
        )
    return findings


def of_backtest(backtest: Backtest, results: Results) -> str:
    own, equal, *index = (row for _, row in backtest.summary.iterrows())
    if not own["final_wealth"]:
        return (
            f"In the backtest the strategy lost everything, on {backtest.returns.index[-1].date()}."
        )
    rivals = "".join(f"the index {row['growth_rate']:.1%}, " for row in index)
    sentences = [
        f"In the backtest the strategy grew {own['growth_rate']:.1%} a year "
        f"{record_of(backtest).costs}, {rivals}and equal weight {equal['growth_rate']:.1%}."
    ]
    if index:
        sentences.append(
            f"Its tracking error was {own['tracking_error']:.2%}, against "
            f"{own['promised_tracking_error']:.2%} promised."
        )
    if own["below_demand"] > 0:
        sentences.append(
            f"Its rating was short of the demand at {own['below_demand']:.0%} of closes."
        )
    if results.remarks.look_ahead:
        sentences.append("It used figures that were not known at the time, which may flatter it.")
    return " ".join(sentences)


def has_other_mandate(backtest: Backtest, results: Results) -> bool:
    return bool(differing_rules(results.mandate, backtest.mandate))


def backtest_warnings(backtest: Backtest, results: Results) -> list[str]:
    other = ["It was run under another mandate than this report's."]
    return other * has_other_mandate(backtest, results) + results.remarks.on_backtest()
