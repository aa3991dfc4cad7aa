"""What an audit warns of: the holdings whose data are missing."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from greenfolio._base.arrays import Floats, Mask
from greenfolio._base.messages import Figure, Notice, merged
from greenfolio._inputs.valuation import MOST_LACKING
from greenfolio._rules.rulebook import Rulebook


def audit_notices(rulebook: Rulebook, weights: Floats, uses_risk: bool) -> list[Notice]:
    """Return the warnings of an audit.

    The rules' warnings are restricted to the holdings and the index's members.
    """
    snapshot = rulebook.snapshot
    relevant = (weights != 0) | (snapshot.index is not None and snapshot.index.members)
    others = set(rulebook.assets.labels).difference(rulebook.assets.labels_of(relevant))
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
    for lacking, notice in _lacks(rulebook, weights, uses_risk):
        if labels := rulebook.assets.labels_of(lacking & (weights != 0)):
            yield replace(notice, assets=labels)


def _lacks(rulebook: Rulebook, weights: Floats, uses_risk: bool) -> Iterator[tuple[Mask, Notice]]:
    """Each kind of missing data, with the assets that lack it."""
    ratings, mandate = rulebook.ratings, rulebook.mandate
    coverage = ratings.rated_share(weights)
    if coverage < 1 and mandate.unrated_score is None:
        cause = (
            f"Only {coverage:.1%} of the book is rated. These count as at the benchmark, neither "
            "good nor bad: {assets}."
        )
        yield (
            ~ratings.rated,
            Notice(
                Figure.RATING,
                cause,
                "Add their scores.",
                kind="unrated holdings",
                size=1 - coverage,
            ),
        )
    for rater in ratings.raters:
        cause = f"{rater.rater} does not rate {{assets}}, which count as at its benchmark."
        yield (
            ~rater.counted,
            Notice(Figure.RATING, cause, "Add their scores, or give unrated_score."),
        )
    if rulebook.climate is not None:
        cause = (
            "{assets} have no figure for emissions, so the carbon figures are those of the other "
            "holdings."
        )
        lacking = np.isnan(rulebook.climate.intensity) & (weights > 0)
        yield lacking, Notice(Figure.CARBON, cause, "Fill them in.")
    for rule in rulebook.rules:
        yield from rule.missing_data()
    if uses_risk:
        cause = "Risk cannot be measured: {assets} have too few returns, or none."
        yield ~rulebook.snapshot.known, Notice(Figure.RISK, cause, "Add them.")
