"""What the fund is, in words: from the user's keywords, or else from the mandate and the data."""

from __future__ import annotations

from collections.abc import Iterator

from greenfolio._base.text import in_a_sentence, in_words
from greenfolio._model.rules.exclusions import Exclusion
from greenfolio._model.rules.exposures import RelativeMetricLimit
from greenfolio._model.rules.green import Demand
from greenfolio._model.rules.green_share import MinGreenShare
from greenfolio._model.universe import Universe
from greenfolio._report.results import Results

DEFAULT_TITLE = "ESG report"
_STANDARDS = {"paris-aligned": "Paris-aligned", "climate-transition": "climate-transition"}
_OBJECTIVES = {
    "growth": "Seeks the most long-run growth",
    "tracking": "Tracks its index as closely as it can",
    "variance": "Seeks the least volatility",
    "rating": "Seeks the best ESG rating within its limits",
    "sharpe": "Seeks the best return for its risk",
}
_PROVIDERS = {"msci": "MSCI", "sustainalytics": "Sustainalytics", "refinitiv": "Refinitiv"}


def heading(results: Results) -> str:
    title, fund = results.stated.get("title"), results.subject
    if title and title != DEFAULT_TITLE:
        return title
    if fund is None or results.solved is None:
        return DEFAULT_TITLE
    kind = "index tracker" if fund.universe.mandate.objective == "tracking" else "portfolio"
    is_green = fund.universe.ratings.providers and fund.universe.method == "green"
    words = f"{_standard(fund.universe) or 'green' * bool(is_green)} {kind}".strip()
    return words[0].upper() + words[1:]


def _standard(universe: Universe) -> str:
    """Return the name of the EU climate standard that the mandate follows, or an empty string.

    The name is withheld if the mandate cuts carbon by less than the law requires.
    """
    climate = universe.climate
    if climate is None or climate.cut < climate.legal_cut:
        return ""
    return _STANDARDS[climate.terms["standard"]]


def aim(results: Results, universe: Universe) -> str:
    """Return the fund's aim as the user stated it, or else describe it from the mandate.

    The objective of an audited or replayed fund is unknown, so only its rules are described.
    """
    if stated := results.stated.get("aim"):
        return stated
    sentences = [f"{_OBJECTIVES[universe.mandate.objective]}."] * (results.solved is not None)
    if rules := list(_green_rules(universe)):
        sentences.append(f"Its mandate asks for {in_a_sentence(rules)}.")
    return " ".join(sentences)


def _green_rules(universe: Universe) -> Iterator[str]:
    if (climate := universe.climate) is not None:
        cut = f"a carbon intensity {climate.cut:.0%} below the index's that falls 7% a year"
        standard = _standard(universe)
        yield f"the EU's {standard} rules ({cut})" if standard else cut
    for demand in universe.rules_of(Demand):
        if type(demand) is Demand:
            whose = f" from {demand.ratings.rater}" * bool(demand.ratings.rater)
            is_default = universe.mandate.demand is None and universe.mandate.benchmark == "median"
            default = " (the median, by default)" * (is_default and not whose)
            yield f"an ESG rating of {demand.shown_limit or 0} or better{whose}{default}"
    for limit in universe.rules_of(RelativeMetricLimit):
        side = "most" if limit.sense > 0 else "least"
        yield f"at {side} {limit.limit:.0%} of the index's {limit.column}"
    if shares := universe.rules_of(MinGreenShare):
        yield (
            f"at least {max(each.limit for each in shares):.0%} in "
            f"{shares[0].subject}{_criterion(universe)}"
        )
    excluded = dict.fromkeys(rule.business for rule in universe.rules_of(Exclusion) if rule.column)
    if excluded:
        yield f"exclusions ({', '.join(excluded)})"


def _criterion(universe: Universe) -> str:
    if not (given := universe.mandate.qualifies):
        return ""
    if isinstance(given, str):
        return f" (by {in_words(given)})"
    ((column, values),) = given.items()
    return f" ({in_words(column)}: {' or '.join(values)})"


def key_facts(results: Results, universe: Universe) -> dict[str, str]:
    """Return the key facts on page 1: index, currency, date, ESG data and basis.

    A fact that is not known is shown as not stated, and is never guessed.
    """
    stated, snapshot, backtest = results.stated, universe.snapshot, results.backtest
    day = snapshot.day if backtest is None else backtest.returns.index[-1].date()
    currency = (
        results.sources.currency or stated.get("currency") or snapshot.settings.money.currency
    )
    facts = {
        "Index": stated.get("index_name") or _index(results, universe),
        "Currency": currency or "not stated",
        "Date": "not stated" if day is None else f"{day.day} {day:%B %Y}",
        "ESG data": stated.get("provider") or _provider(results),
        "Basis": _basis(results),
    }
    return {label: text for label, text in facts.items() if text}


def _index(results: Results, universe: Universe) -> str:
    index, given = universe.snapshot.index, universe.mandate.index_weights
    if index is None:
        return "known by its returns" if universe.snapshot.has_index_returns else "none"
    members = f"{index.members.sum():,} stocks"
    return f"{members}, weighted by {given}" if isinstance(given, str) else members


def _provider(results: Results) -> str:
    if results.notice:
        return "illustrative"
    scale = str(results.mandate.scale).lower()
    return f"on the scale of {_PROVIDERS[scale]}" if scale in _PROVIDERS else "provider not stated"


def _basis(results: Results) -> str:
    if results.backtest is not None:
        is_replay = results.backtest.is_replay
        return "replayed from the fund's holdings" if is_replay else "simulated"
    return "the fund's holdings" if results.portfolio is None else "model portfolio"
