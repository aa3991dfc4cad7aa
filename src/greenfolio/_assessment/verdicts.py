"""Check weights against a mandate. Every call in the package gets its verdicts from here."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.messages import Figure, Notice, listing, merged
from greenfolio._base.text import joined_notes
from greenfolio._inputs.ratings import Ratings
from greenfolio._inputs.shapes import SAME_CLOSE, day_of
from greenfolio._inputs.valuation import MOST_LACKING, Rounding, Valuation
from greenfolio._rules.rule import ON_LIMIT, Ease, Gap, Measure, Rule, Universe
from greenfolio._rules.rulebook import Rulebook
from greenfolio._timeline import Snapshot

MET, NOT_CHECKED, BREACHED = "met", "not checked", "breached"


class Verdict(NamedTuple):
    """The result of checking one rule.

    `assets` lists the assets that breach the rule or, if it is "not checked", those that lack data.
    """

    rule: Rule
    verdict: str
    limit: float = np.nan
    value: float = np.nan
    assets: str = ""
    note: str = ""

    def limit_after(self, easing: float) -> float:
        return float(f"{self.limit + self.rule.sense * easing:.12g}")


def check(rulebook: Rulebook, valuation: Valuation, known: Mapping[Rule, Measure]) -> list[Verdict]:
    """Check the weights against every rule of the rulebook.

    `known` supplies the measures that cannot be computed from the weights alone.
    """
    weights = valuation.weights
    # Rounding error grows with gross exposure, so the tolerance does too, as in the solver.
    tolerance = ON_LIMIT * max(1.0, float(np.abs(weights).sum()) / 1e3)
    verdicts, exposure = [], rulebook.contents.exposure(weights)
    of_assets = of_companies = _Assumptions(rulebook, weights)
    if rulebook.contents:
        of_companies = _Assumptions(rulebook.companies, exposure)
    doubt = valuation.doubt or ("" if weights.any() else "nothing is held")
    for rule in rulebook.rules:
        measure = known[rule] if rule in known else _measured(rulebook, rule, valuation, tolerance)
        if measure is not None:
            assumed = (of_companies if rule.sees_companies else of_assets).of(rule)
            assumed = _with_funds(assumed, rulebook, rule, weights)
            measure = measure._replace(
                doubt=measure.doubt or doubt or assumed.doubt,
                note=joined_notes(measure.note, assumed.note, valuation.note, doubt),
            )
            verdicts.append(_verdict(rule, measure, tolerance, rulebook.seen_by(rule).snapshot))
    return verdicts


def _with_funds(assumed: Gap, rulebook: Rulebook, rule: Rule, weights: Floats) -> Gap:
    """Add what a rule on companies assumes of the holdings of the funds that it concerns."""
    if not (rule.sees_companies and rulebook.contents):
        return assumed
    held = rule.concerns(weights)
    if rule.uses_index and rulebook.snapshot.index is not None:
        held = held | rulebook.snapshot.index.members
    remarks = rulebook.contents.remarks_on(held)
    note = joined_notes(assumed.note, *(each.note for each in remarks))
    return Gap(note, assumed.doubt or joined_notes(*(each.doubt for each in remarks)))


def _measured(
    rulebook: Rulebook, rule: Rule, valuation: Valuation, tolerance: float
) -> Measure | None:
    """Measure the weights, and doubt a pass that another reading of the holdings would fail."""
    weights, sides = valuation.weights, valuation.sides
    measured = partial(rulebook.measure, rule)
    if (measure := measured(weights)) is None:
        return None
    if sides is not None and rule.ignores_sizes:
        in_full = cast(Measure, measured(np.where(sides != 0, sides, weights)))
        value = measure.value if in_full.value == measure.value else np.nan
        measure = in_full._replace(value=value)
    if (
        valuation.rounding is not None
        and not rule.ignores_sizes
        and np.max(measure.excess) > tolerance
    ):
        measure = _within_rounding(measured, measure, weights, valuation.rounding, tolerance)
    for reading, other in valuation.others.items():
        if (second := measured(other)) is not None and np.max(second.excess) > tolerance:
            doubt = (
                f"it holds at {measure.value:.4g}, but is breached at {second.value:.4g} {reading}"
            )
            return measure._replace(doubt=measure.doubt or joined_notes(valuation.note, doubt))
    return measure


def _within_rounding(
    measured: Callable[[Floats], Measure | None],
    measure: Measure,
    weights: Floats,
    rounding: Rounding,
    tolerance: float,
) -> Measure:
    """A miss is no breach if rescaling the weights to 1 ends it, and proves none if it is tiny."""
    rescaled = measured(weights / rounding.total)
    if rescaled is not None and np.max(rescaled.excess) <= tolerance:
        note = f"the weights sum to {rounding.total:.8g}, and are taken as rounded from a sum of 1"
        return rescaled._replace(note=joined_notes(rescaled.note, note))
    # A figure of the whole book adds up the weights' errors, which partly cancel.
    reach = 1 if isinstance(measure.excess, np.ndarray) else 3 * np.count_nonzero(weights) ** 0.5
    if (miss := np.max(measure.excess)) > reach * rounding.error:
        return measure
    doubt = f"it is missed by {miss:.0e}, within the rounding of the weights"
    return measure._replace(excess=0.0, doubt=doubt)


def _verdict(rule: Rule, measure: Measure, tolerance: float, snapshot: Snapshot) -> Verdict:
    """Turn a measure into a verdict.

    A rule whose limit is exceeded is breached. Otherwise it is met only if no data are missing and
    there is no other doubt; if there is, it is "not checked".
    """
    value, excess, lacking, doubt, note, limit = measure
    limit, assets = rule.limit if limit is None else limit, snapshot.assets
    without = assets.listed(lacking) if lacking is not None and lacking.any() else ""
    no_data = f"{rule.lacks} {without}" if without else ""
    if without and rule.sees_companies and (snapshot.opaque & cast(Mask, lacking)).any():
        no_data += "; to look through a fund, give all its holdings in funds="
    worst = excess.max() if isinstance(excess, np.ndarray) else excess
    if worst > tolerance:
        at_fault = assets.listed(excess > tolerance) if isinstance(excess, np.ndarray) else ""
        return Verdict(rule, BREACHED, limit, value, at_fault, no_data or note)
    if doubt or no_data or worst != worst:
        return Verdict(rule, NOT_CHECKED, limit, value, without, no_data or doubt)
    return Verdict(rule, MET, limit, value, "", note)


def with_easing(verdict: Verdict, easing: float) -> Verdict:
    """The verdict with a note of the limit that was used, if `relax` widened its rule."""
    if not easing:
        return verdict
    note = f"relaxed to {verdict.limit_after(easing):.6g}"
    return verdict._replace(note=joined_notes(note, verdict.note))


def relaxed_table(rows: Sequence[tuple[str, float, float]]) -> pd.DataFrame:
    table = pd.DataFrame(list(rows), columns=["rule", "limit", "used"])
    return table.set_index("rule").astype(float)


def relaxed_in_words(rows: Sequence[tuple[str, float, float]]) -> str:
    told = [f"{name} from {limit:.4g} to {used:.4g}" for name, limit, used in rows]
    return f"Relaxed: {listing(told, 4)}." if told else ""


def worst_of(verdicts: Iterable[str]) -> str:
    return max(verdicts, key=(MET, NOT_CHECKED, BREACHED).index, default=NOT_CHECKED)


# What a verdict takes for granted. The manual documents each assumption, and the note names it.


#: A figure that is older than this has its date in the note, even if it is the newest there is.
_A_YEAR = np.timedelta64(366, "D")


class _Assumptions:
    """The assumptions behind the verdicts on these weights. Rules that read alike share them."""

    def __init__(self, rulebook: Universe, weights: Floats) -> None:
        self._rulebook, self._snapshot, self._weights = rulebook, rulebook.snapshot, weights
        self._found: dict[Any, Gap] = {}

    def of(self, rule: Rule) -> Gap:
        key = (type(rule), rule.columns, rule.rated_by, rule.levels, rule.uses_index)
        if key not in self._found:
            self._found[key] = self._of(rule)
        own, shared = rule.gap, self._found[key]
        return Gap(joined_notes(own.note, shared.note), own.doubt or shared.doubt)

    def _of(self, rule: Rule) -> Gap:
        concerned, index, columns = rule.concerns(self._weights), self._snapshot.index, rule.columns
        follows = {each.follows.get(key) for each in rule.rated_by for key in rule.levels}
        notes, doubt = [self._unrated(each, concerned) for each in rule.rated_by], ""
        if not concerned.any() and not rule.uses_index:
            return Gap()
        if "peers" in follows or any(each.scale.ranked for each in rule.rated_by):
            notes += [each.peer_note for each in rule.rated_by]
            concerned = concerned | self._rulebook.ratings.on_offer
        if index is not None and (rule.uses_index or "index" in follows):
            is_partial = sum(index.strays.values()) > MOST_LACKING
            notes.append(index.note)
            doubt = index.doubt or (index.note if is_partial else "")
            concerned, given = concerned | index.members, self._rulebook.mandate.index_weights
            columns += (given,) if isinstance(given, str) else ()
        return Gap(joined_notes(*notes, self._age(columns, rule.rated_by, concerned)), doubt)

    def _unrated(self, ratings: Ratings, concerned: Mask) -> str:
        unrated = concerned & ratings.has_value & ~ratings.own_cover & ratings.table.has_score
        listed = self._snapshot.assets.listed(unrated)
        return f"unrated, and counted at unrated_score: {listed}" if listed else ""

    def _age(self, columns: Sequence[str], rated_by: Sequence[Ratings], concerned: Mask) -> str:
        """A note on the figures that are older than the newest in the table, or than a year.

        Without `as_of`, figures may also be newer than the date of the call.
        """
        scores, day = self._snapshot.scores, self._snapshot.day
        if not (columns or rated_by) or scores.table.dates is None or not scores.known.any():
            return ""
        newest = np.fmax.reduce(scores.table.dates[scores.known]).astype("M8[D]")
        dated = [scores.dates_of_figures(column) for column in columns]
        dated += [each.dates for each in rated_by]
        dates = np.fmin.reduce(np.array(dated, "M8[D]"))
        recent = newest if day is None else np.fmax(newest, np.datetime64(day) - _A_YEAR)
        is_later = concerned & (dates > np.datetime64(day + SAME_CLOSE if day else "NaT", "D"))
        later = f"data as new as {dates[is_later].max()}, after {day}" if is_later.any() else ""
        if not (is_old := concerned & (dates < recent)).any():
            return later
        oldest = day_of(dates[is_old].min())
        age = "" if day is None else f", {(day - oldest).days / 365.25:.1f} years before"
        labels = self._snapshot.assets.labels_of(is_old)
        whose = "" if is_old[concerned].all() else f", for {listing(labels, 3)}"
        return joined_notes(f"data as old as {oldest}{age}{whose}", later)


# Verdicts as the tables that results show.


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
    others = [each for each in unchecked if not each.rule.article]
    texts = [f"{each.rule.name} was not checked: {each.note}." for each in others]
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
    others = [each for each in verdicts if not each.rule.article]
    for rule, verdict, *_ in others + articles_of(verdicts):
        found[rule.headline] = worst_of([verdict, found.get(rule.headline, MET)])
    return found


# What an audit warns of: the holdings whose data are missing.


def audit_notices(rulebook: Rulebook, weights: Floats, uses_risk: bool) -> list[Notice]:
    """Return the warnings of an audit.

    The rules' warnings are restricted to the holdings and the index's members.
    """
    snapshot = rulebook.snapshot
    relevant = (weights != 0) | (snapshot.index is not None and snapshot.index.members)
    companies = rulebook.companies.assets
    others = set(companies.labels).difference(
        rulebook.assets.labels_of(relevant), companies.labels_of(rulebook.contents.reach(relevant))
    )
    notices = [*snapshot.notices, *(snapshot.risk_notices() if uses_risk else ())]
    for notice in (*_about_holdings(rulebook, weights, uses_risk), *rulebook.notices):
        assets = tuple(each for each in notice.assets if each not in others)
        if assets or not notice.assets:
            notices.append(replace(notice, assets=assets))
    return merged([*notices, *_about_partial_index(rulebook)])


def _about_partial_index(rulebook: Rulebook) -> Iterator[Notice]:
    """Warn if the assets with returns make up too little of the column of index weights.

    The index is built from the assets with returns. If the user gives returns for the holdings
    only, the holdings would be taken for the whole index.
    """
    snapshot, column = rulebook.snapshot, rulebook.mandate.index_weights
    if isinstance(column, str) and snapshot.window is not None and snapshot.index is not None:
        inside = snapshot.scores.numbers(column, "index_weights")[snapshot.index.members].sum()
        whole = np.nansum(snapshot.scores.of_whole_table().numbers(column, "index_weights"))
        if inside < (1 - MOST_LACKING) * whole:
            share = f"{inside / whole:.0%} of all {column}"
            cause = f"The index is that of the assets with returns, just {share}."
            yield Notice(Figure.OTHER, cause, "If the others are members, add their returns.")


def _about_holdings(rulebook: Rulebook, weights: Floats, uses_risk: bool) -> Iterator[Notice]:
    """A warning for each kind of missing data, with the holdings that lack it."""
    companies, exposure = rulebook.companies, rulebook.contents.exposure(weights)
    lacks = [(companies, *each) for each in _lacks(companies, exposure)]
    for rule in rulebook.rules:
        lacks += [(rulebook.seen_by(rule), *each) for each in rule.missing_data()]
    if uses_risk:
        cause = "Risk cannot be measured: {assets} have too few returns, or none."
        lacks.append((rulebook, ~rulebook.snapshot.known, Notice(Figure.RISK, cause, "Add them.")))
    for universe, lacking, notice in lacks:
        held = (weights if universe is rulebook else exposure) != 0
        if labels := universe.assets.labels_of(lacking & held):
            yield replace(notice, assets=labels)


def _lacks(companies: Universe, weights: Floats) -> Iterator[tuple[Mask, Notice]]:
    """The companies that lack a rating or emissions."""
    ratings = companies.ratings
    coverage = ratings.rated_share(weights)
    if coverage < 1 and companies.mandate.unrated_score is None:
        cause = (
            f"Only {coverage:.1%} of the book is rated. These count as at the benchmark, neither "
            "good nor bad: {assets}."
        )
        cure, kind = "Add their scores.", "unrated holdings"
        if (companies.snapshot.opaque & ~ratings.rated & (weights != 0)).any():
            cure = "Add their scores, and for a fund give its holdings in funds=."
        yield ~ratings.own_cover, Notice(Figure.RATING, cause, cure, kind=kind, size=1 - coverage)
    for rater in ratings.raters:
        cause = f"{rater.rater} does not rate {{assets}}, which count as at its benchmark."
        cure = "Add their scores, or give unrated_score."
        yield ~rater.counted, Notice(Figure.RATING, cause, cure)
    if companies.climate is not None:
        cause = (
            "{assets} have no figure for emissions, so the carbon figures are those of the other "
            "holdings."
        )
        lacking = companies.climate.lacking & (weights > 0)
        yield lacking, Notice(Figure.CARBON, cause, "Fill them in.")
