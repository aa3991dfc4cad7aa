"""What the fund is, in words: from the user's keywords, or else from the mandate and the data."""

from __future__ import annotations

from collections.abc import Iterator

from greenfolio._base.text import in_a_sentence
from greenfolio._model.rules.rulebook import Rulebook
from greenfolio._report.results import Results

DEFAULT_TITLE = "ESG report"
_STANDARDS = {"paris-aligned": "Paris-aligned", "climate-transition": "climate-transition"}
_PROVIDERS = {"msci": "MSCI", "sustainalytics": "Sustainalytics", "refinitiv": "Refinitiv"}


def heading(results: Results) -> str:
    title, fund = results.stated.get("title"), results.subject
    if title and title != DEFAULT_TITLE:
        return title
    if fund is None or results.solved is None:
        return DEFAULT_TITLE
    kind = "index tracker" if fund.rulebook.objective.follows_index else "portfolio"
    is_green = fund.rulebook.ratings.providers and fund.rulebook.method == "green"
    words = f"{_standard(fund.rulebook) or 'green' * bool(is_green)} {kind}".strip()
    return words[0].upper() + words[1:]


def _standard(rulebook: Rulebook) -> str:
    """Return the name of the EU climate standard that the mandate follows, or an empty string.

    The name is withheld if the mandate cuts carbon by less than the law requires.
    """
    climate = rulebook.climate
    if climate is None or climate.cut < climate.legal_cut:
        return ""
    return _STANDARDS[climate.terms["standard"]]


def aim(results: Results, rulebook: Rulebook) -> str:
    """Return the fund's aim as the user stated it, or else describe it from the mandate.

    The objective of an audited or replayed fund is unknown, so only its rules are described.
    """
    if stated := results.stated.get("aim"):
        return stated
    sentences = [f"{rulebook.objective.aim}."] * (results.solved is not None)
    if rules := list(_green_rules(rulebook)):
        sentences.append(f"Its mandate asks for {in_a_sentence(rules)}.")
    return " ".join(sentences)


def _green_rules(rulebook: Rulebook) -> Iterator[str]:
    if (climate := rulebook.climate) is not None:
        cut = f"a carbon intensity {climate.cut:.0%} below the index's that falls 7% a year"
        standard = _standard(rulebook)
        yield f"the EU's {standard} rules ({cut})" if standard else cut
    yield from rulebook.aims()


def key_facts(results: Results, rulebook: Rulebook) -> dict[str, str]:
    """Return the key facts on page 1: index, currency, date, ESG data and basis.

    A fact that is not known is shown as not stated, and is never guessed.
    """
    stated, snapshot, backtest = results.stated, rulebook.snapshot, results.backtest
    day = snapshot.day if backtest is None else backtest.returns.index[-1].date()
    currency = (
        results.sources.currency or stated.get("currency") or snapshot.settings.money.currency
    )
    facts = {
        "Index": stated.get("index_name") or _index(results, rulebook),
        "Currency": currency or "not stated",
        "Date": "not stated" if day is None else f"{day.day} {day:%B %Y}",
        "ESG data": stated.get("provider") or _provider(results),
        "Basis": _basis(results),
    }
    return {label: text for label, text in facts.items() if text}


def _index(results: Results, rulebook: Rulebook) -> str:
    index, given = rulebook.snapshot.index, rulebook.mandate.index_weights
    if index is None:
        return "known by its returns" if rulebook.snapshot.has_index_returns else "none"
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
