"""The findings of a report, in plain words."""

from __future__ import annotations

from itertools import pairwise

import pandas as pd

from greenfolio._backtest.result import Backtest
from greenfolio._base.errors import listing
from greenfolio._report.formats import in_words
from greenfolio._results.audit import Audit
from greenfolio._results.comparison import Comparison
from greenfolio._results.portfolio import Portfolio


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


def of_portfolio(portfolio: Portfolio) -> list[str]:
    figures = portfolio.summary
    findings = [
        f"The {figures.name} portfolio holds {counted(figures['held'], 'asset')} and rates "
        f"{figures['rating']:.4g} against a demand of {figures['demand']:.4g}. Its long holdings "
        f"alone rate {figures['long_rating']:.4g}, and it has "
        f"{counted(figures['brown_shorts'], 'brown short')}.",
        f"On the estimates it grows {figures['growth_rate']:,.1%} a year, with a volatility of "
        f"{figures['volatility']:,.1%}. It was fitted to the same "
        "history, so expect less in future.",
    ]
    unseen = portfolio._beside_out_of_sample().get("out of sample")
    if unseen is not None:
        findings[-1] += (
            f" On dates that it was not fitted to, it grows {unseen['growth_rate']:,.1%}, give or "
            f"take {unseen['return_error']:,.1%}, with a volatility of {unseen['volatility']:,.1%}."
        )
    if "tracking_error" in figures:
        held_out = "" if unseen is None else f"{unseen['tracking_error']:.2%} out of sample and "
        findings.append(
            f"Its tracking error is {held_out}{figures['tracking_error']:.2%} in sample, with an "
            f"active share of {figures['active_share']:.0%}. {portfolio._cost_of_rating()}".strip()
        )
    if pd.isna(figures["rating"]):
        findings[0] = f"The portfolio holds {counted(figures['held'], 'asset')}."
    if figures["gross"] > 3:
        findings.append(
            f"It is levered: its positions add up to {figures['gross']:,.1f} times wealth."
        )
    return findings


def of_comparison(comparison: Comparison) -> str:
    shorts = comparison.summary.loc["sustainable"].to_dict()
    demand, ban = (_cost(comparison, *pair) for pair in pairwise(comparison.summary.index))
    finding = f"The rating demand costs {demand}. The ban on brown shorts costs {ban}"
    if not shorts["brown_shorts"]:
        return f"{finding}: none would be held."
    if pd.isna(shorts["rating"]):
        return f"{finding}."
    return (
        f"{finding}. Without it, "
        f"{counted(shorts['brown_shorts'], 'brown short')} would give a rating of "
        f"{shorts['rating']:.4g} to long holdings that rate {shorts['long_rating']:.4g}."
    )


def _cost(comparison: Comparison, looser: str, tighter: str) -> str:
    goal = comparison._decision.goal
    per, unit = 1e4, f"basis points of {goal.replace('_', ' ')}"
    if goal == "growth_rate":
        per, unit = -100, "percentage points of growth a year"
    tables = (table[goal] for table in (comparison.summary, comparison._unseen()) if goal in table)
    seen, *unseen = (per * (figures[tighter] - figures[looser]) for figures in tables)
    if abs(seen / per) < 1e-9:
        return "nothing"
    return f"{seen:,.2f} {unit}" + "".join(f" ({cost:,.2f} out of sample)" for cost in unseen)


def of_audit(audit: Audit) -> list[str]:
    figures, broken = audit.summary, audit.breaches.index
    if not figures["coverage"]:
        return ["None of the audited holdings has a score, so nothing can be said of their rating."]
    verdict = (
        f"They break {counted(len(broken), 'rule')}: {listing(map(in_words, broken))}."
        if len(broken)
        else "They break no rule."
    )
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


def of_backtest(backtest: Backtest) -> str:
    own, equal, *index = (row for _, row in backtest.summary.iterrows())
    if not own["final_wealth"]:
        return (
            f"In the backtest the strategy lost everything, on {backtest.returns.index[-1].date()}."
        )
    tracked = "".join(
        f" The index grew {row['growth_rate']:.1%}; the tracking error was "
        f"{own['tracking_error']:.2%}, against {own['promised_tracking_error']:.2%} promised."
        for row in index
    )
    short = f", and its rating fell short of the demand at {own['below_demand']:.0%} of the closes"
    winner = "Equal weight did better." if equal["growth_rate"] > own["growth_rate"] else ""
    return (
        f"In the backtest the strategy grew {own['growth_rate']:.1%} a year after costs, and equal "
        f"weight {equal['growth_rate']:.1%}. {winner} Its worst drawdown was "
        f"{-own['max_drawdown']:.0%}{short * pd.notna(own['below_demand'])}."
        f"{tracked}"
    ).replace("  ", " ")
