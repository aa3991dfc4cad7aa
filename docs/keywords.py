"""A hook for MkDocs that puts the tables of keywords into the API reference."""

from greenfolio._mandate.keyword_help import description, subjects_of
from greenfolio._mandate.keywords import BacktestTerms, RebalanceTerms, Terms


def tables() -> str:
    groups = subjects_of({*Terms.__optional_keys__, *BacktestTerms.__optional_keys__})
    groups["the fund"] = subjects_of(RebalanceTerms.__optional_keys__)["the fund"]
    lines = []
    for subject, specs in groups.items():
        lines += ["", f"### {subject.capitalize()}", "", "| keyword | meaning |", "|---|---|"]
        lines += [f"| `{spec.name}` | {description(spec)} |" for spec in specs]
    return "\n".join(lines)


def on_page_markdown(markdown: str, **_: object) -> str:
    return markdown.replace("<!-- keywords -->", tables())
