"""The two pages of the fact sheet: the fund at a glance, and its return and carbon explained."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from greenfolio._assessment.assessment import Assessment, Optimum
from greenfolio._assessment.impacts import (
    carbon_by_sector,
    column_named,
    sector_column,
    sector_names,
)
from greenfolio._assessment.verdicts import (
    NOT_CHECKED,
    Verdict,
    by_headline,
    joined_by_article,
    verdict_table,
    worst_of,
)
from greenfolio._backtest.attribution import carbon_change, has_carbon_change
from greenfolio._backtest.ledger import Ledgers
from greenfolio._backtest.record import RunRecord
from greenfolio._base.arrays import Floats
from greenfolio._base.frames import without_blank_columns
from greenfolio._base.messages import Gathering
from greenfolio._base.text import in_a_sentence
from greenfolio._engine.out_of_sample import index_out_of_sample
from greenfolio._mandate.checks import has_path
from greenfolio._mandate.mandate import differing_rules, metric_columns
from greenfolio._parsing.labels import COUNTRY
from greenfolio._plots import plot_attribution, plot_growth, plot_waterfall
from greenfolio._report import findings
from greenfolio._report.findings import Performance, Problems, Results, asset_names, largest
from greenfolio._report.sections import (
    CARBON_CHANGE,
    Listing,
    Picture,
    Section,
    shown,
    signed,
    title,
    without_trivial_rows,
)
from greenfolio._rules.rule import Rule, long_average
from greenfolio._rules.rulebook import Rulebook

# What the fund is, in words: from the user's keywords, or else from the mandate and the data.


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
    if climate is None or climate.standard is None or climate.cut < climate.legal_cut:
        return ""
    return _STANDARDS[climate.standard]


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
        aims = [] if np.isnan(climate.cut) else [f"{climate.cut:.0%} below the index's"]
        aims += [f"that falls {100 * climate.rate:g}% a year"] if has_path(climate.terms) else []
        if aims:
            cut, standard = " ".join(["a carbon intensity", *aims]), _standard(rulebook)
            yield f"the EU's {standard} rules ({cut})" if standard else cut
    yield from rulebook.aims()


def key_facts(results: Results, rulebook: Rulebook) -> dict[str, str]:
    """Return the key facts on page 1: index, currency, date, ESG data and basis.

    A fact that is not known is shown as not stated, and is never guessed.
    """
    stated, snapshot, backtest = results.stated, rulebook.snapshot, results.backtest
    day = snapshot.day if backtest is None else backtest.returns.index[-1].date()
    currency = results.sources.currency or stated.get("currency")
    facts = {
        "Index": stated.get("index_name") or _index(results, rulebook),
        "Currency": currency or snapshot.settings.money.currency or "not stated",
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


# The verdicts as a fact sheet shows them: a column per fund, and few rows.


def rules_at_a_glance(funds: dict[str, Assessment], backtest: RunRecord | None) -> pd.DataFrame:
    """Return the fact sheet's table of verdicts, with a column per fund.

    Rules with the same headline share a row, which shows their worst verdict. With a backtest, a
    further column has the worst verdict over all its rebalances.
    """
    columns = {name: pd.Series(by_headline(fund.verdicts)) for name, fund in funds.items()}
    table = pd.DataFrame(columns)
    if backtest is not None and len(backtest.log) > 1:
        history = {name: worst_of(each) for name, each in backtest.by_headline.items()}
        worst = pd.Series(history, name=f"on all {len(backtest.log)} dates", dtype=object)
        table = pd.concat([table, worst], axis=1)
    rules: dict[str, list[Rule]] = defaultdict(list)
    for each in (verdict for fund in funds.values() for verdict in fund.verdicts):
        rules[each.rule.headline].append(each.rule)
    # The exclusions of one article share a row too, where their verdicts are the same.
    rows: dict[tuple[Any, ...], list[str]] = defaultdict(list)
    for headline, *verdicts in table.fillna(NOT_CHECKED).itertuples(name=None):
        limits = " and ".join(dict.fromkeys(rule.shown_limit for rule in rules[headline]))
        family = next((rule.family for rule in rules[headline]), "")
        rows[family or headline, *verdicts].append(f"{headline}: {limits}" if limits else headline)
    labels = [joined_by_article(each)[0] if len(each) > 1 else each[0] for each in rows.values()]
    index = pd.Index([label[0].upper() + label[1:] for label in labels], name="rule")
    glance = pd.DataFrame([key[1:] for key in rows], index, table.columns)
    if backtest is None:
        return glance
    return glance.rename(columns={"portfolio": f"on {backtest.log.index[-1].date()}"})


def verdict_listing(
    name: str, verdicts: list[Verdict], results: Results, is_printed: bool
) -> Listing:
    """Return a table of verdicts, with each rule in words and its figures in its own unit."""
    words = pd.Index([each.rule.words for each in verdicts], name="rule")
    table = verdict_table(verdicts).set_axis(words)
    table[["assets", "note"]] = table[["assets", "note"]].map(results.with_names)
    units: list[str] = [each.rule.style for each in verdicts]
    return Listing(name, without_blank_columns(table), units=units, printed=12 if is_printed else 0)


# Page 1: what the fund is, how it did, how green it is, its rules, and where its money is.


_MOST_GROUPS, _MOST_YEARS = 10, 10
_CAVEATS = (
    "Past returns do not predict future returns. ESG scores and emissions are estimates, and "
    "differ between providers. The verdicts are arithmetic on the data given, and certify no "
    "compliance with any law."
)


def fact_sheet(results: Results, past: Performance | None, problems: Problems) -> Section:
    fund, backtest = cast(Assessment, results.subject), results.backtest
    figures: list[Listing | Picture] = [_today(results), *_risk(results)]
    if len(rules := rules_at_a_glance(results.funds, backtest)):
        figures.append(Listing("Rules", rules))
    warnings = problems.for_page_one()
    if backtest is not None and differing_rules(results.mandate, backtest.mandate):
        warnings.append("The backtest was run under another mandate than this report's.")
    if results.solved is not None and not results.solved.solution.is_optimal:
        warnings.append(
            "The mandate could not be met at the last rebalance, so these weights were held."
        )
    elif backtest is None and results.solved is not None:
        warnings += _passed_limits(results.solved)
    return Section(
        "Fact sheet",
        list(filter(None, [aim(results, fund.rulebook)])),
        facts=key_facts(results, fund.rulebook),
        warnings=warnings,
        panels=[*([] if past is None else _returns(past)), figures, [*_positions(fund, results)]],
        footnotes=[problems.in_one_line(), f"{past.caveat} {_CAVEATS}" if past else _CAVEATS],
    )


def _returns(past: Performance) -> list[list[Listing | Picture]]:
    draw = partial(plot_growth, past.returns, past.start)
    trailing, years = past.trailing(), past.by_year().tail(_MOST_YEARS).T.rename(title)
    note = "* Part of the year." * any("*" in year for year in years.columns)
    return [
        [
            Picture(f"Growth of 100, {past.kind.lower()}", draw, 2.2, 7),
            Listing(f"Returns, {past.kind.lower()}", trailing, units=["percent"] * len(trailing)),
        ],
        [Listing(f"Calendar years, {past.kind.lower()}", years, units=["percent"] * 2, note=note)],
    ]


def _risk(results: Results) -> Iterator[Listing]:
    """Yield the risk table: realised in a backtest, or else on dates left out of the fit."""
    if (backtest := results.backtest) is not None:
        rival = "index" if "index" in backtest.summary.index else "equal_weight"
        names = ["volatility", "tracking_error", "max_drawdown"]
        table = backtest.summary.T[["portfolio", rival]].reindex(names)
        table.loc["tracking_error", rival] = np.nan
        note = "Over the whole period. All but the drawdown are annual."
        yield Listing("Risk", table.dropna(how="all"), True, note=note)
    elif (portfolio := results.solved) is not None and not portfolio.snapshot.lacks_covariance:
        yield _held_out(portfolio)


def _held_out(portfolio: Optimum) -> Listing:
    decision, figures = portfolio.decision, portfolio.by_basis
    names = ["tracking_error", "volatility", *["cvar"] * (decision.mandate.max_cvar is not None)]
    figures = figures.reindex([name for name in names if name in figures.index])
    if "out of sample" not in figures:
        note = f"{portfolio.why_no_out_of_sample} These may flatter the portfolio."
        return Listing("Risk in sample", figures.set_axis(["portfolio"], axis=1), True, note=note)
    table = pd.DataFrame({"portfolio": figures["out of sample"]})
    table["index"] = pd.Series(index_out_of_sample(decision), dtype=float)
    first = figures.index[0]
    seen = shown(figures["in sample"].iloc[0], first)
    note = f"Annual, on dates left out of the fit. {title(first)} in sample is {seen}."
    return Listing("Risk out of sample", without_blank_columns(table), True, note=note)


def _passed_limits(portfolio: Optimum) -> Iterator[str]:
    for rule in portfolio.rulebook.risk_limits:
        if portfolio.out_of_sample[rule.figure] > rule.limit + 5e-5:
            over = f"{title(rule.figure)} out of sample is over its limit of {rule.limit:.2%}"
            yield f"{over}, which holds in sample only."


def _today(results: Results) -> Listing:
    funds = results.funds
    columns = {name: _standing(fund) for name, fund in funds.items()}
    subject = next(iter(funds.values()))
    if (index := subject.rulebook.snapshot.index_weights) is not None:
        figures, exposure = (
            subject.figures("index_rating", "carbon"),
            subject.rulebook.contents.exposure(index),
        )
        columns["index"] = {"held": float(np.count_nonzero(index))}
        for name in ("rating", "intensity"):
            columns["index"][name] = figures.get(f"index_{name}", np.nan)
        if (climate := subject.rulebook.climate) is not None and "estimate" in climate.terms:
            columns["index"]["estimated_share"] = climate.estimated_share(exposure)
        for share in subject.rulebook.green_shares:
            columns["index"]["green_share"] = share.value(exposure)
        columns["index"] |= _limited_figures(subject, index)
    table = pd.DataFrame(columns)
    table = table.loc[without_trivial_rows(table[list(funds)]).index]
    greener = f"A {'higher' if results.direction > 0 else 'lower'} rating is greener. "
    note = greener * ("rating" in table.index)
    note += "Carbon is in tonnes per million. " * ("intensity" in table.index)
    gaps = dict.fromkeys(each.rule.gap.note for each in subject.verdicts)
    note += "".join(f"{gap}. " for gap in gaps if gap)
    day = subject.rulebook.snapshot.day if results.portfolio is None else results.portfolio.day
    if results.holdings is not None and (own := results.holdings.rulebook.snapshot.day) != day:
        table = table.rename(columns={"holdings": f"holdings on {own}" if own else "holdings now"})
        note += "The holdings are checked on their own date, against the index of that date."
    return Listing(f"On {day}" if day else "Now", table, True, note=note.strip())


def _standing(fund: Assessment) -> dict[str, float]:
    ratings, weights = fund.rulebook.ratings, fund.weights
    own = fund.figures("ratings", "long_coverage", "carbon", "active_share")
    shown_ratings = ("rating", "long_rating") if ratings.rated[weights != 0].any() else ()
    figures = {name: own[name] for name in shown_ratings}
    if ratings.providers and own["long_coverage"] < 1:
        figures["coverage"] = own["long_coverage"]
    figures |= {name: own[name] for name in ("intensity", "estimated_share") if name in own}
    if shares := fund.rulebook.green_shares:
        figures["green_share"] = fund.verdict_of(shares[0]).value
    figures |= _limited_figures(fund, weights)
    return figures | {name: own[name] for name in ("held", "gross", "net", "active_share")}


def _limited_figures(fund: Assessment, weights: Floats) -> dict[str, float]:
    """Return the portfolio's figure for each column that the mandate limits, such as carbon."""
    rulebook, mandate, shown, positions = fund.rulebook, fund.rulebook.mandate, {}, weights
    limited = {each.stated.of: each for each in rulebook.limited if each.stated.limit is None}
    for column, keyword in metric_columns(mandate).items():
        own = limited[column]
        figures = own.universe.snapshot.scores.numbers(column, keyword)
        weights = rulebook.contents.exposure(positions) if own.sees_companies else positions
        weights = weights * ~own.exempt
        if column in (mandate.exposure_limits or ()):
            held = weights != 0
            shown[f"Net exposure to {column}"] = float(figures[held] @ weights[held])
        else:
            shown[f"Mean {column} of long holdings"] = long_average(figures, weights)
    return shown


def _positions(fund: Assessment, results: Results) -> Iterator[Listing]:
    snapshot = fund.rulebook.snapshot
    scores, index = snapshot.companies.scores, snapshot.index_weights
    index = None if index is None else snapshot.contents.exposure(index)
    if len(top := largest(fund.weights, asset_names(fund, results))):
        note = "" if results.backtest is None else f"At the last rebalance, on {snapshot.day}."
        yield Listing("Largest holdings", top.to_frame("weight"), note=note)
    country = column_named(scores, COUNTRY)
    groups = {
        ("Sectors", "sector"): results.sectors(fund),
        ("Countries", "country"): country and scores.cells(country, "country"),
    }
    for (name, label), cells in groups.items():
        if cells and len(table := _group_weights(cells, fund.exposure, index)):
            yield Listing(name, table.rename_axis(label), units=["percent"] * len(table))


def _group_weights(cells: list[object], weights: Floats, index: Floats | None) -> pd.DataFrame:
    table = pd.DataFrame({"weight": weights} | ({} if index is None else {"index": index}))
    table = table.groupby(sector_names(cells)).sum()
    table = table[table.any(axis=1)].sort_values("weight", key=abs, ascending=False, kind="stable")
    if len(table) > _MOST_GROUPS + 1:
        rest = table.iloc[_MOST_GROUPS:]
        table = pd.concat([table.iloc[: -len(rest)], rest.sum().to_frame(f"{len(rest)} others").T])
    return table


# Page 2: the last year's return and the change in carbon, each in a chart and a few sentences.


#: A contribution smaller than this would show as 0.00 percentage points, so it is not mentioned.
_SLIGHT = 5e-5


def explained(results: Results, past: Performance | None) -> Section:
    section, backtest, fund = Section("Findings"), results.backtest, results.subject
    if backtest is not None and past is not None:
        _add_year(section, results, backtest, past)
    if backtest is not None and has_carbon_change(backtest.ledgers):
        _add_carbon_change(section, backtest)
    elif fund is not None:
        _add_carbon_by_sector(section, results, fund)
    section.bullets = list(map(results.with_names, findings.of_results(results)))
    return section


def _add_year(section: Section, results: Results, backtest: RunRecord, past: Performance) -> None:
    year = past.last(1)
    returns = past.returns if year is None else year
    own, rival = ((1 + returns).prod() - 1).tolist()
    span = "Over the whole period" if year is None else "In the last year"
    whose = "the index" if "index" in returns else "equal weights"
    text = (
        f"{span}, to {returns.index[-1]:%B %Y}, the {past.kind.lower()} fund returned "
        f"{signed(100 * own, 2)}% and {whose} {signed(100 * rival, 2)}%."
    )
    if backtest.ledgers.index is None:
        section.paragraphs.append(text)
        return
    by = sector_column(backtest.ledgers.timeline.scores, backtest.mandate, results.by) or "class"
    table, classes = (backtest.attribution(each, returns.index[0]) for each in (by, "class"))
    told = [text, *_of_return(table, by), *_of_classes(classes, backtest.ledgers, len(returns))]
    shown = 100 * table.iloc[:-1][table.iloc[:-1].any(axis=1)]
    draw = partial(plot_attribution, shown, "percentage points of return against the index")
    description = f"{span}: the return against the index, by {by}"
    section.pictures.append(Picture(description, draw, 2.9, text=" ".join(told)))
    note = f"{span}, against the index."
    for column, split in {by: table, "class": classes}.items():
        name = "Return by class" if column == "class" else "Return by group"
        units = ["percent"] * len(split)
        section.listings.append(Listing(name, split, units=units, note=note, printed=0))


def _of_return(table: pd.DataFrame, by: str) -> Iterator[str]:
    groups, gap = table.iloc[:-3], table["total"].iloc[-1]
    parts = {
        f"its weights by {by}": groups["allocation"].sum(),
        f"its choice of stocks within each {by}": groups["selection"].sum(),
        "cash": table["total"].iloc[-3],
        "costs": table["total"].iloc[-2],
    }
    told = [f"{signed(100 * x, 2)} from {what}" for what, x in parts.items() if abs(x) >= _SLIGHT]
    if told:
        yield f"The gap of {signed(100 * gap, 2)} percentage points is {in_a_sentence(told)}."
    for verb, at in (("added", groups["total"].argmax()), ("cost", groups["total"].argmin())):
        part = groups["total"].iloc[at]
        if by != "class" and (part if verb == "added" else -part) >= _SLIGHT:
            yield f"{groups.index[int(at)]} {verb} the most, {abs(100 * part):.2f} points."


def _of_classes(table: pd.DataFrame, holdings: Ledgers, periods: int) -> Iterator[str]:
    """Yield a sentence each on what excluded and brown stocks added or cost against the index.

    The wording depends on whether the fund held any stocks of that class in the period.
    """
    if_avoided = {"excluded": "The exclusions", "brown": "Avoiding brown stocks"}
    if_held = {
        "excluded": "Its positions in excluded companies, which break its rules,",
        "brown": "Its weights in brown stocks",
    }
    for name in ("excluded", "brown"):
        if abs(part := table["total"].get(name, 0.0)) >= _SLIGHT:
            was_held = holdings.has_held(name, holdings.closed - periods)
            subject = if_held[name] if was_held else if_avoided[name]
            verb = "added" if part > 0 else "cost"
            yield f"{subject} {verb} {abs(100 * part):.2f} points against the index."


def _add_carbon_change(section: Section, backtest: RunRecord) -> None:
    owners = ["portfolio", *["index"] * (backtest.ledgers.index is not None)]
    with Gathering(silent=True):  # the sentences say so if the values are lacking
        tables = {of: carbon_change(backtest.ledgers, of) for of in owners}
    total = tables["portfolio"].iloc[-1]
    has_values = "value" in (backtest.mandate.climate or {})
    unsplit = "Without the companies' values, a rising market cannot be told from a real cut."
    sentences = [
        f"From its first rebalance to its last, the fund's carbon intensity {_moved(total)} tonnes "
        "per million of company value.",
        _causes(total, has_values),
        _how_real(total) if has_values else unsplit,
    ]
    if "index" in tables:
        index = tables["index"].iloc[-1]
        sentences += [f"The index's {_moved(index)}.", _causes(index, has_values)]
    text, draw = " ".join(filter(None, sentences)), partial(plot_waterfall, total, "")
    description = "Why the fund's carbon intensity changed"
    section.pictures.append(Picture(description, draw, 2.4, text=text))
    for of, table in tables.items():
        name = f"Carbon change of the {of}"
        section.listings.append(Listing(name, table, printed=0, shown_as=CARBON_CHANGE))


def _moved(total: pd.Series[float]) -> str:
    start, end = (f"{total[each]:,.1f}" for each in ("start", "end"))
    if start == end:
        return f"stayed at {end}"
    return f"{'fell' if total['end'] < total['start'] else 'rose'} from {start} to {end}"


def _causes(total: pd.Series[float], has_values: bool) -> str:
    parts = {
        "changes in the holdings": total[["bought", "sold", "weights"]].sum(),
        f"{'rising' if total['values'] < 0 else 'falling'} company values": total["values"],
        f"the companies' own {'emissions' if has_values else 'intensities'}": total["emissions"],
        "changes in data coverage": total["coverage"],
    }
    told = [f"{signed(x, 1)} from {what}" for what, x in parts.items() if abs(x) >= 0.05]
    return f"That is {in_a_sentence(told)}." if told else ""


def _how_real(total: pd.Series[float]) -> str:
    if (fall := total["start"] - total["end"]) < 0.05:
        return ""
    share = -total["emissions"] / fall
    part = "none" if share < 0.005 else "all" if share >= 0.995 else f"{share:.0%}"
    return f"So {part} of the fall comes from its companies emitting less."


def _add_carbon_by_sector(section: Section, results: Results, fund: Assessment) -> None:
    """Add a chart that splits the gap to the index's carbon intensity by sector, on one date.

    It is used when there is no history from which to explain a change in intensity.
    """
    if (table := carbon_split(results, fund)) is None:
        return
    by_weight, by_choice = (signed(table[each].sum(), 1) for each in ("allocation", "selection"))
    text = (
        f"Against the index, the weights of the sectors change the carbon intensity by {by_weight} "
        f"tonnes per million, and the choice of stocks within them by {by_choice}."
    )
    draw = partial(plot_attribution, table, "tonnes per million against the index")
    description = "Carbon intensity against the index, by sector"
    section.pictures.append(Picture(description, draw, 2.9, text=text))


def carbon_split(results: Results, fund: Assessment) -> pd.DataFrame | None:
    climate, sectors = fund.rulebook.climate, results.sectors(fund)
    return carbon_by_sector(climate, fund.exposure, sectors) if climate and sectors else None
