"""The findings of a report, in plain words."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd

from greenfolio._assessment.assessment import Assessment
from greenfolio._assessment.audited import Audited
from greenfolio._assessment.optimum import Optimum
from greenfolio._assessment.portfolio_sets import PortfolioSet
from greenfolio._assessment.verdicts import BREACHED, MET, NOT_CHECKED
from greenfolio._backtest.record import RunRecord
from greenfolio._base.messages import listing
from greenfolio._mandate.mandate import differing_rules
from greenfolio._mandate.objectives import Goal, Variance
from greenfolio._report.formats import shown
from greenfolio._report.results import Results

_FEW_YEARS = 5


def counted(count: float, noun: str) -> str:
    number = f"{count:,.0f}" if count else "no"
    return f"{number} {noun}{'' if count == 1 else 's'}"


def of_results(results: Results) -> Iterator[str]:
    """Yield the findings, most important first: return, carbon, rating, and what the rules cost."""
    if results.backtest is not None:
        yield from of_backtest(results.backtest)
    if (portfolio := results.portfolio) is not None:
        yield from of_carbon(portfolio, "The portfolio's")
        yield from of_portfolio(portfolio, is_alone=results.backtest is None)
    if results.comparison is not None and results.solved is not None:
        yield of_comparison(results.comparison, results.solved.decision.goal)
    if results.holdings is not None:
        yield from of_audit(results.holdings)
        yield from of_carbon(results.holdings, "Their")
    if not results.funds:
        yield of_screen(results.screened, results.direction)


def of_screen(screened: pd.DataFrame, direction: int) -> str:
    counts, benchmarks = screened["class"].value_counts(), screened["benchmark"].unique()
    if screened["benchmark"].isna().all():
        return f"The screen covers {counted(len(screened), 'asset')}."
    line = (
        f"a benchmark of {benchmarks[0]:.4g}" if len(benchmarks) == 1 else "each group's benchmark"
    )
    return (
        f"Of {counted(len(screened), 'asset')}, {counts.get('green', 0):,} are green, "
        f"{counts.get('brown', 0):,} brown and "
        f"{counts.get('unrated', 0):,} unrated, against {line}. "
        f"A {'higher' if direction > 0 else 'lower'} score is greener."
    )


def of_carbon(fund: Assessment, whose: str) -> Iterator[str]:
    """Yield sentences on the carbon intensity and on each column limited relative to the index.

    The intensity is stated only if the mandate has climate rules.
    """
    carbon = fund.figures("carbon")
    if np.isfinite(intensity := carbon.get("intensity", np.nan)):
        against = _against_index(intensity / (carbon["index_intensity"] or np.nan))
        yield f"{whose} carbon intensity is {intensity:,.1f} tonnes per million{against}."
    limits = {rule.column: fund.verdict_of(rule) for rule in fund.rulebook.relative_limits}
    for column, verdict in limits.items():
        if verdict.verdict != NOT_CHECKED:
            yield f"{whose} weighted {column} is {verdict.value:.0%} of the index's."


def _against_index(ratio: float) -> str:
    if not np.isfinite(ratio):
        return ""
    return f", {abs(ratio - 1):.0%} {'below' if ratio <= 1 else 'above'} the index's"


def of_portfolio(portfolio: Assessment, is_alone: bool) -> list[str]:
    """Return the findings on a portfolio: its holdings, rating, breaches and leverage.

    With `is_alone`, the report has no backtest, so the portfolio's estimated risk is stated too.
    """
    figures = portfolio.summary
    holds = f"The portfolio holds {counted(figures['held'], 'asset')}"
    if pd.notna(figures["rating"]):
        holds += f" and rates {figures['rating']:.4g} against a demand of {figures['demand']:.4g}"
    if abs(figures["long_rating"] - figures["rating"]) > 1e-9:
        holds += (
            f". Its long holdings alone rate {figures['long_rating']:.4g}, and it has "
            f"{counted(figures['brown_shorts'], 'brown short')}"
        )
    findings = [f"{holds}."]
    if isinstance(portfolio, Optimum):
        findings[0] = f"{holds}. {portfolio.cost_of_rating}".strip()
        findings += [expectation(portfolio) if is_alone else "", portfolio.search_quality]
    if any(each.verdict != MET for each in portfolio.verdicts):
        findings.append(_verdicts_in_words(portfolio, "It breaks"))
    if figures["gross"] > 3:
        findings.append(
            f"It is levered: its positions add up to {figures['gross']:,.1f} times wealth."
        )
    return list(filter(None, findings))


def expectation(portfolio: Optimum) -> str:
    """Describe the portfolio's estimated risk, in sample and, if available, out of sample.

    The expected return is left out, because its estimate is too unreliable.
    """
    table, goal = portfolio.by_basis, portfolio.decision.objective_at_a_demand.goal
    goal = goal if goal.is_risk else Variance.goal
    seen, unseen = (table.get(basis) for basis in ("in sample", "out of sample"))
    assert seen is not None
    figure, fitted = f"the portfolio's {goal.words} is", shown(seen[goal.figure], goal.figure)
    if unseen is None:
        return f"On the history that it was fitted to, {figure} {fitted}, which flatters it."
    return (
        f"On dates that it was not fitted to, {figure} {shown(unseen[goal.figure], goal.figure)}"
        f" a year. The fit itself says {fitted}."
    )


def of_comparison(comparison: PortfolioSet, goal: Goal) -> str:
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


def _cost(comparison: PortfolioSet, goal: Goal, looser: str, tighter: str) -> str:
    sign = 1 if goal.is_risk else -1
    tables = (
        table[goal.figure]
        for table in (comparison.summary, comparison.held_out_figures())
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


def _verdicts_in_words(fund: Assessment, breaks: str) -> str:
    broken, unchecked = (
        [each.rule.words for each in fund.having(BREACHED)],
        fund.having(NOT_CHECKED),
    )
    text = f"{breaks} {counted(len(broken), 'rule')}" + f": {listing(broken)}" * bool(broken)
    if unchecked:
        text += " that could be checked" * (not broken)
        return f"{text}. {counted(len(unchecked), 'rule')} could not be checked."
    return f"{text}."


def of_audit(holdings: Audited) -> list[str]:
    figures, verdict = holdings.summary, _verdicts_in_words(holdings, "They break")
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


def of_backtest(backtest: RunRecord) -> Iterator[str]:
    own, equal, *index = (row for _, row in backtest.summary.iterrows())
    run = "replay" if backtest.is_replay else "backtest"
    if not own["final_wealth"]:
        yield f"In the {run} the fund lost everything, on {backtest.returns.index[-1].date()}."
        return
    rival, whose = (index[0], "the index") if index else (equal, "equal weights")
    earned = [
        each["annual_return"] if backtest.years > 1 else each["final_wealth"] - 1
        for each in (own, rival)
    ]
    sentences = [
        f"Over the whole {run} the fund returned {earned[0]:.1%}{' a year' * (backtest.years > 1)} "
        f"{backtest.costs}, and {whose} {earned[1]:.1%}."
    ]
    if index and np.isfinite(own["tracking_error"]):
        promised = own["promised_tracking_error"]
        against = f", against {promised:.2%} forecast" if np.isfinite(promised) else ""
        sentences.append(f"Its tracking error was {own['tracking_error']:.2%}{against}.")
    if 1 < backtest.years < _FEW_YEARS:
        error = own["volatility"] / backtest.years**0.5
        sentences.append(
            f"Over {backtest.years:.1f} years, the annual return has a standard error of "
            f"{error:.0%}."
        )
    if own["below_demand"] > 0:
        sentences.append(
            f"As prices and scores moved, its rating was short of the demand at "
            f"{own['below_demand']:.0%} of closes."
        )
    yield " ".join(sentences)
    breaches, dates = (
        {name: each.count(BREACHED) for name, each in backtest.by_headline.items()},
        len(backtest.log),
    )
    if told := [
        f"{name} (on {count} of {dates} dates)" for name, count in breaches.items() if count
    ]:
        yield f"Rules that were breached: {listing(told)}."
    yield from filter(None, [backtest.label])


def has_other_mandate(backtest: RunRecord, results: Results) -> bool:
    return bool(differing_rules(results.mandate, backtest.mandate))
