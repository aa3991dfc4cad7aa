"""A decision with its weights: the figures and words that a Portfolio and a report both show."""

from __future__ import annotations

from functools import cached_property
from html import escape

import pandas as pd

from greenfolio._base.errors import listing
from greenfolio._base.notices import give
from greenfolio._base.text import readable
from greenfolio._estimate.folds import why_no_folds
from greenfolio._model.cautions import result_notices, warn_about_data
from greenfolio._model.check import BREACHED, Checked
from greenfolio._model.decision import Decision
from greenfolio._model.out_of_sample import figure_names, out_of_sample
from greenfolio._model.risk_basis import decide
from greenfolio._model.rules.risk import RiskLimit
from greenfolio._results.explanation import asset_table
from greenfolio._results.factor_table import factor_table
from greenfolio._results.rule_table import main_demand, price_in_words, rule_table
from greenfolio._results.verdict_tables import article_table, in_doubt
from greenfolio._solve.problem import Form, Solution


class Outcome:
    """A backtest that could not meet its mandate has a `solution` that is not optimal."""

    def __init__(self, decision: Decision, solution: Solution) -> None:
        self.decision, self.solution, self.weights = decision, solution, solution.weights
        self.day = decision.snapshot.day

    @cached_property
    def checked(self) -> Checked:
        return self.decision.checked(self.weights)

    @cached_property
    def table(self) -> pd.DataFrame:
        return asset_table(self.decision, self.solution)

    @cached_property
    def factors(self) -> pd.DataFrame | None:
        return factor_table(self.decision.snapshot, self.weights)

    @cached_property
    def constraints(self) -> pd.DataFrame:
        return rule_table(self.decision, self.solution, self.checked)

    @cached_property
    def summary(self) -> pd.Series[float]:
        decision, x = self.decision, self.weights
        ratings, snapshot = decision.ratings, decision.snapshot
        figures = decision.figures(x)
        figures |= {key: ratings.in_units(getattr(ratings, key)) for key in ("benchmark", "demand")}
        if snapshot.tracked is not None and snapshot.tracked[ratings.rated].sum() > 0:
            figures["index_rating"] = ratings.in_units(ratings.of_index())
        if decision.mandate.unrated_score is not None or not ratings.covered[x != 0].all():
            figures["coverage"] = ratings.coverage(x)
        if snapshot.holdings is not None:
            figures["turnover"] = snapshot.turnover(x)
        if snapshot.window is not None:
            figures["cvar"] = snapshot.cvar(x)
        if not decision.problem.is_convex:
            figures["gap"] = decision.gap(self.solution)
        return pd.Series(figures, dtype=float, name=decision.market.method)

    @cached_property
    def out_of_sample(self) -> pd.Series[float]:
        found = out_of_sample(self.decision) if self.solution.is_optimal else {}
        figures = pd.Series(found, figure_names(self.decision), dtype=float, name="out_of_sample")
        if self.why_no_out_of_sample:
            figures.attrs["note"] = self.why_no_out_of_sample
        return figures

    @property
    def why_no_out_of_sample(self) -> str:
        why = why_no_folds(self.decision.moments, self.decision.market)
        why = why if self.solution.is_optimal else "these weights were held, and not solved for"
        return f"There are no out-of-sample figures: {why}." if why else ""

    @cached_property
    def figures(self) -> pd.DataFrame:
        """The summary as people read it: in sample, and out of sample where there is any."""
        table = self.summary.dropna().to_frame("in sample")
        if not self.why_no_out_of_sample:
            unseen = self.out_of_sample.dropna()
            table = table.reindex(table.index.union(unseen.index, sort=False))
            table["out of sample"] = unseen
        return table

    @property
    def cost_of_rating(self) -> str:
        """The demand's shadow price in words; for the greenest portfolio, that of its risk."""
        if self.decision.problem.form is Form.LINEAR:
            prices, goal = self.constraints["shadow_price"], self.decision.goal
            budgets = (
                rule for rule in self.checked.universe.rules_of(RiskLimit) if prices[rule.name] > 0
            )
            return " ".join(f"{price_in_words(rule, prices[rule.name], goal)}." for rule in budgets)
        if (demand := main_demand(self.checked)) is None:
            return ""
        names = [
            each.rule.name for each in self.checked.verdicts if each.rule.setting == demand.setting
        ]
        price = self.constraints["shadow_price"][names].sum()
        return f"{price_in_words(demand, price, self.decision.goal)}, in sample." if price else ""

    @property
    def search_quality(self) -> str:
        """How good the choice of names is."""
        if self.decision.problem.is_convex or not self.solution.is_optimal:
            return ""
        if not (gap := self.decision.gap(self.solution)):
            return "No other choice of names does better."
        goal = self.decision.goal
        amount = f"{1e4 * gap:,.2f} basis points" if goal.factor > 1 else f"{gap:.2g}"
        words = "objective" if self.decision.problem.has_penalty else goal.words
        return (
            "These are the best names found, not proved the best: others could improve the "
            f"{words} by at most {amount}."
        )

    def _positions(self, most: int | None) -> tuple[pd.DataFrame, str]:
        assets = self.table.iloc[:-1]
        held = assets[assets["weight"] != 0]
        held = held.sort_values("weight", key=abs, ascending=False, kind="stable")
        when = f" on {self.day}" * self.decision.snapshot.is_point_in_time
        caption = f"{self.decision.market.method.capitalize()} portfolio{when}: "
        caption += f"{len(held)} of {len(assets)} assets held"
        if most is not None and len(held) > most:
            caption += f"; the largest {most} follow, and .table has all"
        shown = pd.concat([held.iloc[:most], self.table.tail(1)]).rename_axis(None)
        return shown.dropna(axis=1, how="all"), caption

    def _remarks(self) -> list[str]:
        breached = [each.rule.name for each in self.checked.having(BREACHED)]
        remarks = (
            f"It breaches {listing(breached)}." * bool(breached),
            in_doubt(self.checked),
            self.cost_of_rating,
            self.search_quality,
            self.why_no_out_of_sample * (self.decision.moments.history is not None),
            self.decision.ratings.table.notice,
        )
        return list(filter(None, remarks))

    def text(self, most: int | None = None) -> str:
        """With at most this many positions."""
        (positions, caption), articles = self._positions(most), article_table(self.checked)
        tables = [
            each.to_string(float_format=_figure, na_rep="") for each in (positions, self.figures)
        ]
        tables += [] if articles is None else [readable(articles)]
        return "\n\n".join([caption, *tables, *self._remarks()])

    def html(self, most: int) -> str:
        positions, caption = self._positions(most)
        parts = (positions, self.figures, article_table(self.checked))
        tables = (
            part.to_html(float_format=_figure, na_rep="") for part in parts if part is not None
        )
        return f"<p><b>{caption}</b> {escape(' '.join(self._remarks()))}</p>" + "".join(tables)


def _figure(value: float) -> str:
    return f"{value:z.4f}"


def solved(decision: Decision) -> Outcome:
    warn_about_data(decision)
    decision, solution = decide(decision)
    give(result_notices(decision, solution.weights))
    return Outcome(decision, solution)
