"""The keywords by subject, for `help()`, the command line and the API reference.

The description of each keyword is that of its field, so all three say the same.
"""

from __future__ import annotations

import dataclasses
import inspect
import re
import textwrap
from collections.abc import Collection, Iterable
from functools import cache
from typing import Any

from greenfolio._mandate import keywords
from greenfolio._mandate.mandate import Dealing, Estimation, Mandate, OneDate, Walk, own_fields
from greenfolio._mandate.money import Money

#: The mandate's fields by subject. One that is not listed here goes under "other rules".
_RULES = {
    "scores and the rating": "column scale benchmark demand cash_score demand_buffer strict_demand "
    "worst_score unrated_score min_coverage raters",
    "objective and risk": "objective risk_aversion esg_preference max_volatility "
    "max_tracking_error max_cvar risk_basis",
    "weights and cash": "long_only fully_invested min_cash cash_tolerance max_leverage min_weight "
    "max_weight exclude group_limits metric_limits exposure_limits",
    "the index": "index_weights max_active_weight max_index_multiple active_group_limits "
    "relative_metric_limits",
    "rules of your own": "limits exclude_if relax drift_buffer",
    "funds and bonds": "asset_class indirect_tolerance funds",
    "climate and exclusions": "climate exclusions min_green_share qualifies fund_name",
    "number and size of holdings": "max_names min_position issuer ucits",
    "turnover": "holdings max_turnover max_trade turnover_penalty",
}
_SUBJECT_OF = {key: subject for subject, keys in _RULES.items() for key in keys.split()}
_HOLDERS = {
    Mandate: "other rules",
    Estimation: "estimates and method",
    OneDate: "dates",
    Walk: "the backtest",
    Dealing: "the fund",
    Money: "currency",
}
#: Values in Python, for the keywords whose shape is not plain from their description.
EXAMPLES = {
    "scale": "(0, 10)",
    "raters": '{"msci": {"scale": "msci", "benchmark": "BBB", "demand": "A"}}',
    "exclude": '["XOM", "CVX"]',
    "group_limits": '{"sector": (0, 0.3)}',
    "metric_limits": '{"carbon": (None, 100)}',
    "exposure_limits": '{"beta": (0.9, 1.1)}',
    "index_weights": '"evic"',
    "active_group_limits": '{"sector": (-0.02, 0.02)}',
    "relative_metric_limits": '{"carbon": (None, 0.5)}',
    "climate": '{"standard": "paris-aligned", "emissions": ["scope1", "scope2", "scope3"], '
    '"value": "evic", "high_impact": "nace", "exclusions": {"oil": "oil_share"}}',
    "exclusions": '{"tobacco": "makes_tobacco", "coal": "coal_share"}',
    "qualifies": '{"status": ["Targets set"]}',
    "fund_name": '["environmental"]',
    "limits": '[gf.Limit("carbon", average=True, max="0.5 * index")]',
    "exclude_if": '{"laggards": "rank(esg, sector) < 0.25"}',
    "relax": '{"max_turnover": 0.1, "active_group_limits": True}',
}
Field = dataclasses.Field[Any]


def subjects(*holders: Any) -> dict[str, list[Field]]:
    """The fields of these dataclasses by subject. A field that two of them share comes once."""
    found: dict[str, list[Field]] = {subject: [] for subject in _RULES}
    seen = set[str]()
    for holder in holders:
        for spec in (each for each in own_fields(holder).values() if each.name not in seen):
            found.setdefault(_SUBJECT_OF.get(spec.name, _HOLDERS[holder]), []).append(spec)
            seen.add(spec.name)
    return {subject: specs for subject, specs in found.items() if specs}


def subjects_of(keys: Collection[str]) -> dict[str, list[Field]]:
    """The fields with these names, by subject."""
    holders = [each for each in _HOLDERS if each is not Walk or "flow" not in keys]
    grouped = subjects(*holders).items()
    kept = ((subject, [spec for spec in specs if spec.name in keys]) for subject, specs in grouped)
    return {subject: specs for subject, specs in kept if specs}


def description(spec: Field) -> str:
    """What a keyword means, as a sentence or two, with its default and an example if it has any."""
    text = str(spec.metadata["help"])
    text = f"{text[0].upper()}{text[1:]}."
    if spec.default not in (None, (), False):
        text += f" The default is `{spec.default!r}`."
    return text + (f" For example, `{EXAMPLES[spec.name]}`." if spec.name in EXAMPLES else "")


@cache
def _entry(spec: Field) -> str:
    lines = textwrap.wrap(description(spec), 92, break_on_hyphens=False)
    return "\n    ".join([spec.name, *lines])


def add_keywords(documented: Any, keys: Collection[str]) -> None:
    """Put these keywords into the docstring of a function or a class, before its examples."""
    if not documented.__doc__:  # Python was started with -OO
        return
    sections = []
    for subject, specs in subjects_of(keys).items():
        title = f"Keywords: {subject}"
        sections.append("\n".join([title, "-" * len(title), *map(_entry, specs)]))
    start, mark, examples = inspect.cleandoc(documented.__doc__).partition("Examples\n--------")
    documented.__doc__ = "\n\n".join([start.rstrip(), *sections, mark + examples]).rstrip()


def document(calls: Iterable[Any]) -> None:
    """Each call that takes `**terms` gets the keywords that its annotation names."""
    add_keywords(Mandate, Mandate.__dataclass_fields__)
    for call in filter(inspect.isfunction, calls):
        if typed := re.fullmatch(r"Unpack\[(\w+)\]", call.__annotations__.get("terms", "")):
            add_keywords(call, getattr(keywords, typed[1]).__optional_keys__)
