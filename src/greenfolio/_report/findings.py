"""What a report has to say: its results, the findings in words, past returns, and warnings."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from greenfolio._assessment.assessment import Assessment, Optimum, Sources
from greenfolio._assessment.audit import Audited
from greenfolio._assessment.impacts import NOT_IN_EUROS, Investments, impact_table, sectors_of
from greenfolio._assessment.portfolio_sets import PortfolioSet
from greenfolio._assessment.verdicts import BREACHED, MET, NOT_CHECKED, relaxed_in_words
from greenfolio._backtest.attribution import quarter_ends, yearly_impacts
from greenfolio._backtest.record import RunRecord
from greenfolio._base.arrays import Floats, Positions
from greenfolio._base.frames import without_blank_columns
from greenfolio._base.messages import (
    Companies,
    DataWarning,
    Event,
    Figure,
    Gathering,
    InputError,
    LookAheadWarning,
    Notice,
    asset_of,
    listing,
    merged,
    warn,
    weight_of,
)
from greenfolio._base.text import in_words, ticker_key
from greenfolio._estimate.moments import Window, folds_of
from greenfolio._inputs.returns import History
from greenfolio._inputs.scores import AssetScores
from greenfolio._mandate.keywords import FundFacts
from greenfolio._mandate.mandate import Mandate
from greenfolio._mandate.objectives import Goal, Tracking, Variance
from greenfolio._parsing.spellings import ISIN
from greenfolio._report.sections import Listing, Section, shown


@dataclass
class Results:
    """The results that go into a report. Those that its inputs do not allow are None.

    `scores` are the scores used for the screen. If there is a portfolio, they cover its assets.
    """

    mandate: Mandate
    scores: AssetScores
    screened: pd.DataFrame
    facts: dict[str, str]
    by: str | None
    portfolio: Assessment | None = None
    comparison: PortfolioSet | None = None
    frontier: PortfolioSet | None = None
    holdings: Audited | None = None
    backtest: RunRecord | None = None
    sources: Sources = field(default_factory=Sources)
    #: What the user said of the fund.
    stated: FundFacts = field(default_factory=FundFacts)
    #: SFDR's indicators, and a phrase that says which date or year they cover.
    impacts: tuple[pd.DataFrame, str] | None = None

    @property
    def solved(self) -> Optimum | None:
        """The portfolio, unless it is a replayed one."""
        return self.portfolio if isinstance(self.portfolio, Optimum) else None

    @property
    def subject(self) -> Assessment | None:
        return next(iter(self.funds.values()), None)

    @property
    def looks_ahead(self) -> bool:
        return any(each.category is LookAheadWarning for each in self.sources.notices)

    @cached_property
    def names(self) -> dict[str, str]:
        """Each company's name by the key of its ticker, as far as any table has one."""
        pairs = list(zip(self.scores.assets.labels, self.scores.companies(), strict=True))
        if self.holdings is not None and "name" in self.holdings.table:
            pairs[:0] = self.holdings.table["name"].dropna().items()
        if self.backtest is not None:
            pairs[:0] = self.backtest.names.items()
        for fund in self.funds.values():
            rulebook = fund.rulebook
            pairs += zip(rulebook.assets.labels, rulebook.snapshot.scores.companies(), strict=True)
        return {ticker_key(ticker): str(name) for ticker, name in pairs if name}

    def with_names(self, text: str) -> str:
        """The text with a company's name in place of each ISIN, and files without their folders."""
        for path in self.sources.paths:
            text = text.replace(path, os.path.basename(path))
        text = ISIN.sub(lambda code: self.names.get(code[0], code[0]), text)
        # A name may end in a full stop, as in "Inc."
        return re.sub(r"(?<=\w)\.\.(?!\.)", ".", text)

    @property
    def direction(self) -> int:
        return self.scores.table.scale.direction

    @property
    def notice(self) -> str:
        return self.scores.table.notice

    @property
    def funds(self) -> dict[str, Assessment]:
        """The optimized portfolio and the audited holdings. The first is the report's subject."""
        funds = {} if self.portfolio is None else {"portfolio": self.portfolio}
        return funds if self.holdings is None else funds | {"holdings": self.holdings}

    def sectors(self, fund: Assessment) -> list[Any] | None:
        is_own = fund is self.holdings or bool(fund.snapshot.contents)
        scores = fund.snapshot.companies.scores if is_own else self.scores
        return sectors_of(scores, self.mandate, self.by)


def asset_names(fund: Assessment, results: Results) -> pd.Index[str]:
    """Return a label for each asset: its company's name, or its ticker if the name is unknown.

    Assets that share a name are labelled with both the ticker and the name.
    """
    companies = list(map(results.names.get, fund.rulebook.assets.keys))
    counts = Counter(companies)
    names = [
        str(ticker) if not name else str(name) if counts[name] == 1 else f"{ticker}: {name}"
        for ticker, name in zip(fund.rulebook.assets.labels, companies, strict=True)
    ]
    return pd.Index(names, name="asset")


def largest(weights: Floats, names: pd.Index[str], count: int = 10) -> pd.Series[float]:
    order = np.argsort(-np.abs(weights), kind="stable")[:count]
    order = order[np.abs(weights[order]) > 1e-9]
    return pd.Series(weights[order], names[order])


def add_impacts(results: Results) -> None:
    """Add SFDR's adverse-impact indicators to the results, if the report has a fund.

    The user did not ask for them, and their columns are recognized by name alone. So a column that
    cannot be used gives a warning in the report instead of an error.
    """
    if (fund := results.subject) is None:
        return
    with Gathering(silent=True) as given:
        try:
            results.impacts = _impacts(results, fund)
        except InputError as error:
            warn("The adverse-impact indicators are left out.", str(error))
    # The table's units name the currency, so the warning that it is not euros is kept only if the
    # fund is said to be in euros.
    money = fund.rulebook.snapshot.settings.money
    in_euros = "EUR" in (results.stated.get("currency"), money.currency)
    notices = (each for each in given.notices if in_euros or each.kind != NOT_IN_EUROS)
    results.sources = results.sources.joined(Sources({}, tuple(notices)))


def _impacts(results: Results, fund: Assessment) -> tuple[pd.DataFrame, str]:
    capital, snapshot = results.stated.get("capital"), fund.rulebook.snapshot
    if results.backtest is not None:
        holdings = results.backtest.ledgers
        last = holdings.timeline.days[holdings.closed].year
        for year in (last, last - 1):
            if None not in quarter_ends(holdings, year).values():
                when = (
                    f"as the mean of the four quarter ends of {year}. Shares are valued at their "
                    "price on the date of each company's value"
                )
                return yearly_impacts(holdings, year, capital, None), when
    when = f"on {snapshot.day}" if snapshot.day else "on the date of the holdings"
    when += ". A statement under SFDR needs the mean of a year's four quarter ends"
    if results.portfolio is None and results.holdings is not None:
        return results.holdings.adverse_impacts(None), when
    investments = Investments(fund.exposure, capital or np.nan)
    return impact_table(fund.issuer_data(None), [investments]), when


# The findings of a report, in plain words.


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
    green, brown, unrated = (counts.get(name, 0) for name in ("green", "brown", "unrated"))
    is_shared = len(benchmarks) == 1
    line = f"a benchmark of {benchmarks[0]:.4g}" if is_shared else "each group's benchmark"
    return (
        f"Of {counted(len(screened), 'asset')}, {green:,} are green, {brown:,} brown and "
        f"{unrated:,} unrated, against {line}. "
        f"A {'higher' if direction > 0 else 'lower'} score is greener."
    )


def of_carbon(fund: Assessment, whose: str) -> Iterator[str]:
    """Yield sentences on the carbon intensity and on each column limited relative to the index.

    The intensity is stated only if the mandate has climate rules.
    """
    carbon = fund.figures("carbon")
    if np.isfinite(intensity := carbon.get("intensity", np.nan)):
        against = _against_index(intensity / (carbon["index_intensity"] or np.nan))
        text = f"{whose} carbon intensity is {intensity:,.1f} tonnes per million{against}."
        if share := carbon.get("estimated_share"):
            text += f" The emissions of {share:.1%} of the holdings are estimated from their peers."
        yield text
    limits = {rule.stated.of: fund.verdict_of(rule) for rule in fund.rulebook.relative_limits}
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
        holds += f" and rates {figures['rating']:.4g}"
    if pd.notna(figures["demand"]):
        holds += f" against a demand of {figures['demand']:.4g}"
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
    findings.append(in_words(relaxed_in_words(portfolio.relaxed)))
    if figures["gross"] > 3:
        findings.append(
            f"It is levered: its positions add up to {figures['gross']:,.1f} times wealth."
        )
    return list(filter(None, findings))


def expectation(portfolio: Optimum) -> str:
    """Describe the portfolio's estimated risk, in sample and, if available, out of sample.

    The expected return is left out, because its estimate is too unreliable.
    """
    if portfolio.snapshot.lacks_covariance:
        return portfolio.about_risk
    table, goal = portfolio.by_basis, portfolio.decision.objective_at_a_demand.goal
    if portfolio.rulebook.objective.stays_in_index and "tracking_error" in table.index:
        goal = Tracking.goal
    elif not portfolio.decision.objective_at_a_demand.is_squared:
        goal = Variance.goal
    figure = f"the portfolio's {goal.words} is"
    fitted = shown(table["in sample"][goal.figure], goal.figure)
    if "out of sample" not in table:
        return f"On the history that it was fitted to, {figure} {fitted}, which flatters it."
    unseen = shown(table["out of sample"][goal.figure], goal.figure)
    return (
        f"On dates that it was not fitted to, {figure} {unseen} a year. "
        f"The fit itself says {fitted}."
    )


def of_comparison(comparison: PortfolioSet, goal: Goal) -> str:
    shorts = comparison.summary.loc["sustainable"].to_dict()
    demand, ban = (_cost(comparison, goal, *pair) for pair in pairwise(comparison.summary.index))
    if not comparison.decision.rulebook.demands:
        return f"The ban on brown shorts costs {ban}."
    if not shorts["brown_shorts"]:
        return f"The rating demand costs {demand}."
    finding = f"The rating demand costs {demand}. The ban on brown shorts costs {ban}"
    if pd.isna(shorts["rating"]):
        return f"{finding}."
    return (
        f"{finding}. Without it, {counted(shorts['brown_shorts'], 'brown short')} would give a "
        f"rating of {shorts['rating']:.4g} to long holdings that rate {shorts['long_rating']:.4g}."
    )


def _cost(comparison: PortfolioSet, goal: Goal, looser: str, tighter: str) -> str:
    sign = 1 if goal.is_risk else -1
    tables = (comparison.summary, comparison.held_out_figures())
    columns = (table[goal.figure] for table in tables if goal.figure in table)
    seen, *unseen = (sign * (figures[tighter] - figures[looser]) for figures in columns)
    if abs(seen) < 1e-9:
        return "nothing"
    if not unseen:
        return f"{goal.amount(seen)}, in sample"
    in_sample = goal.amount(seen).partition(" of ")[0]
    if unseen[0] < 0:
        return f"{goal.amount(seen)} in sample, and nothing out of sample"
    return f"{goal.amount(unseen[0])} out of sample, and {in_sample} in sample"


def _verdicts_in_words(fund: Assessment, breaks: str) -> str:
    broken = [each.rule.words for each in fund.having(BREACHED)]
    unchecked = fund.having(NOT_CHECKED)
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
    breaches = {name: each.count(BREACHED) for name, each in backtest.by_headline.items()}
    dates = len(backtest.log)
    told = [f"{name} (on {count} of {dates} dates)" for name, count in breaches.items() if count]
    if told:
        yield f"Rules that were breached: {listing(told)}."
    yield from filter(None, [backtest.breaches_before, backtest.label])


# The fund's past returns beside its index's, compounded as a fact sheet shows them.


#: A close within this distance of an anniversary or a year's end counts as that date.
_NEAR = pd.Timedelta(days=7)


class Performance(NamedTuple):
    """The past returns that a report shows.

    `returns` has a column for the `portfolio`, and may have one for the index or for equal weights.
    The returns begin after the close of `start`, and span `years`.
    """

    returns: pd.DataFrame
    start: pd.Timestamp
    years: float
    #: How the returns were obtained, such as "Simulated" or "Replayed", and the matching caveat.
    kind: str
    caveat: str

    @property
    def closes(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.returns.index).insert(0, self.start)

    def last(self, years: int) -> pd.DataFrame | None:
        """The returns of the last so many years; None if they do not reach back that far."""
        distance = pd.Series(self.closes - (self.closes[-1] - pd.DateOffset(years=years))).abs()
        return self.returns.iloc[distance.argmin() :] if distance.min() <= _NEAR else None

    def trailing(self) -> pd.DataFrame:
        """Return the compound returns over the last 1, 3 and 5 years, and since the start.

        Returns over more than a year are annualized.
        """
        rows = {}
        for years, label in ((1, "1 year"), (3, "3 years, a year"), (5, "5 years, a year")):
            if (returns := self.last(years)) is not None:
                rows[label] = (1 + returns).prod() ** (1 / years) - 1
        since = f"Since {self.start:%b %Y}" + ", a year" * (self.years > 1)
        rows[since] = (1 + self.returns).prod() ** (1 / max(self.years, 1.0)) - 1
        return pd.DataFrame(rows).T.rename_axis("period")

    def by_year(self) -> pd.DataFrame:
        """Return each calendar year's compound return. A partial year is marked with a star."""
        closes = self.closes.tz_localize(None)
        table = (1 + self.returns).groupby(closes.year[1:].to_numpy()).prod() - 1
        labels = []
        for year in table.index:
            starts_late = closes[0] > pd.Timestamp(year, 1, 2)
            ends_early = closes[-1] < pd.Timestamp(year, 12, 31) - _NEAR
            labels.append(f"{year}*" if starts_late or ends_early else f"{year}")
        return table.set_axis(pd.Index(labels, name="year"))


def performance_of(results: Results) -> Performance | None:
    if results.backtest is not None:
        return _of_backtest(results.backtest)
    portfolio = results.solved
    if portfolio is None or portfolio.why_no_out_of_sample or portfolio.day is None:
        return None
    return _of_held_out_dates(portfolio)


def _of_backtest(backtest: RunRecord) -> Performance:
    rival = "index" if "index" in backtest.returns else "equal_weight"
    costs = f"{backtest.costs} and before fees"
    if backtest.is_replay:
        kind, dates = "Replayed", counted(len(backtest.log), "date")
        caveat = (
            f"Returns are replayed from the fund's holdings on {dates}, {costs}. They leave out "
            "trades between those dates, and are not the fund's published returns."
        )
    else:
        kind = "Simulated"
        caveat = f"Returns are simulated by a backtest, {costs}. No money was invested."
    returns = backtest.returns[["portfolio", rival]]
    return Performance(returns, backtest.start, backtest.years, kind, caveat)


def _of_held_out_dates(portfolio: Optimum) -> Performance | None:
    """Simulate each fifth of the history with the weights that were fitted to the other four.

    Returns None if the portfolio would have lost everything in some period.
    """
    decision, snapshot = portfolio.decision, portfolio.snapshot
    window, history = cast(Window, snapshot.window), cast(History, decision.moments.history)
    folds, returns = folds_of(decision.moments, decision.market), np.nan_to_num(history.returns)
    rows = np.concatenate([fold.rows for fold in folds])

    def earned(weights: Floats, rows: Positions) -> Floats:
        cash = (1 - weights.sum()) * decision.rate / history.periods_per_year
        return np.asarray(weights @ returns[:, rows] + cash)

    pairs = zip(portfolio.held_out.weights, folds, strict=True)
    columns = {"portfolio": np.concatenate([earned(weights, fold.rows) for weights, fold in pairs])}
    if snapshot.has_index_returns:
        columns["index"] = np.concatenate([cast(Floats, fold.index_held_out) for fold in folds])
    elif snapshot.tracked is not None:
        columns["index"] = earned(snapshot.tracked, rows)
    if columns["portfolio"].min() <= -1:
        return None
    dates = pd.DatetimeIndex(window.returns.days[window.first + rows])
    start = dates[0] - pd.Series(dates[1:6] - dates[:5]).median()
    caveat = (
        "Returns are simulated with hindsight, before costs and fees: today's scores and index "
        "weights are applied to the past, which flatters the portfolio and its index. Each fifth "
        "of the period uses weights that were fitted to the other four. No money was invested."
    )
    years = (dates[-1] - start).days / 365.25
    return Performance(
        pd.DataFrame(columns, dates), start, years, "Simulated with hindsight", caveat
    )


# The warnings of a report: all in one table, and on page 1 those that bear on its figures.


#: A warning goes on page 1 if it concerns at least this much weight: the first value for missing
#: data, and the second for a suspicious price move.
_MUCH, _MUCH_FOR_A_PRICE = 0.1, 0.01
_MOST_ON_PAGE_1 = 3


class Problems:
    """The warnings of a report.

    `notices` has each warning once. Those that name no asset come first, and the others follow by
    the share of the fund that they affect, largest first.
    """

    def __init__(self, results: Results) -> None:
        self._results = results
        fund = results.subject
        known = Companies() if fund is None else fund.companies()
        self._companies = known._replace(names=results.names)
        self._fund, self._index = known.fund, known.members
        self._of_readers = results.sources.notices_of_readers
        found = _relevant(merged([*self._of_readers, *results.sources.notices]), results)
        by_size = (replace(each, assets=known.ranked(each.assets)) for each in found)
        self.notices = sorted(
            by_size, key=lambda each: (bool(each.assets), -weight_of(self._fund, each.assets))
        )

    def _name(self, entry: Any) -> Any:
        return self._companies.named(entry, with_ticker=False)

    def _text(self, notice: Notice, most: int) -> str:
        named = replace(notice, assets=tuple(map(self._name, notice.assets)))
        return self._results.with_names(named.brief(most))

    def in_one_line(self) -> str:
        """Return a sentence on the number of data problems, and the weight that they affect."""
        on_data = [each for each in self.notices if each.category is DataWarning]
        if not on_data:
            return "The data raised no warning."
        entries = [entry for each in on_data for entry in each.assets]
        held = {ticker_key(asset_of(entry)) for entry in entries} & self._fund.keys()
        share = weight_of(self._fund, entries)
        touched = "no particular holding"
        if held:
            touched = f"{counted(len(held), 'holding')}, or {share:.1%} of the fund"
        problems = counted(len(on_data), "problem")
        verb = "touches" if len(on_data) == 1 else "touch"
        return f"{problems} with the data {verb} {touched}. See the last table."

    def for_page_one(self) -> list[str]:
        """Return the warnings that affect how the figures on page 1 should be read.

        At most `_MOST_ON_PAGE_1` data warnings are included. All other warnings are included.
        """
        others = [each for each in self.notices if each.category is not DataWarning]
        grave = list(self._grave())
        texts = [self._text(each, 2) for each in (*others, *grave[:_MOST_ON_PAGE_1])]
        if more := len(grave[_MOST_ON_PAGE_1:]):
            texts[-1] += f" The last table has {more} more such."
        return list(filter(None, [self._results.notice, *texts]))

    def _grave(self) -> Iterator[Notice]:
        for notice in (each for each in self.notices if each.category is DataWarning):
            if not notice.assets:
                if notice not in self._of_readers or notice.figure is not Figure.OTHER:
                    yield notice
            elif isinstance(notice.assets[0], Event):
                events = [each for each in notice.assets if self._then(each) >= _MUCH_FOR_A_PRICE]
                if events and notice.figure is not Figure.OTHER:
                    yield replace(notice, assets=tuple(events))
            elif max(weight_of(each, notice.assets) for each in (self._fund, self._index)) >= _MUCH:
                yield notice

    def _then(self, event: Event) -> float:
        """Return the weight of the asset whose price moved.

        In a backtest, this is its weight at the last rebalance before the move.
        """
        if (backtest := self._results.backtest) is None:
            return max(weight_of(each, [event]) for each in (self._fund, self._index))
        days = pd.DatetimeIndex(backtest.weights.index).strftime("%Y-%m-%d")
        earlier = backtest.weights[days < event.when[:10]]
        return abs(earlier.iloc[-1].get(event.asset, 0.0)) if len(earlier) else 0.0

    def section(self) -> Section:
        if not self.notices:
            return Section("Data problems", ["There were no warnings."])
        shares = {"weight": self._fund, "index_weight": self._index}
        shares = {name: weights for name, weights in shares.items() if weights}
        texts = [self._text(each, 5) for each in self.notices]
        table = pd.DataFrame(index=pd.Index(texts, name="problem"))
        for name, weights in shares.items():
            table[name] = [
                weight_of(weights, each.assets) if each.assets else np.nan for each in self.notices
            ]
        table["what_to_do"] = [self._results.with_names(each.cure) for each in self.notices]
        rows = [
            (
                self._text(replace(each, assets=("these",)), 1),
                str(self._name(entry)),
                str(asset_of(entry)),
                *(weight_of(weights, [entry]) for weights in shares.values()),
            )
            for each in self.notices
            for entry in each.assets
        ]
        every = pd.DataFrame(rows, columns=["problem", "company", "ticker", *shares])
        note = "The largest holdings are named first. The workbook lists every company."
        listings = [Listing("Data problems", without_blank_columns(table), note=note, printed=12)]
        sheets = [Listing("Problems by company", every.set_index("problem"))] if rows else []
        return Section("Data problems", listings=listings, sheets=sheets)


def _relevant(notices: list[Notice], results: Results) -> Iterator[Notice]:
    """Yield the notices, without price moves that repeat or concern unused assets or dates."""
    keys, seen = set(results.scores.assets.keys), set[tuple[Any, str]]()
    first, last = _span(results)
    for notice in notices:
        entries = []
        for each in notice.assets:
            if isinstance(each, Event):
                key, day = ticker_key(each.asset), each.when[:10]
                if (key, day) in seen or key not in keys or not first <= day <= last:
                    continue
                seen.add((key, day))
            entries.append(each)
        if entries or not notice.assets:
            yield replace(notice, assets=tuple(entries))


def _span(results: Results) -> tuple[str, str]:
    """The first and the last date of the returns, as text that sorts as the dates do."""
    window = None if results.portfolio is None else results.portfolio.snapshot.window
    if results.backtest is not None:
        days = results.backtest.ledgers.returns.days
    elif window is not None and window.returns.dates is not None:
        days = window.returns.days[window.first : window.last + 1]
    else:
        return "", "~"
    return str(days[0]), str(days[-1])
