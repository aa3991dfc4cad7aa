"""Write a report's results in the format that its path asks for."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path

from greenfolio._base.disk import PathLike, check_writable, replacing
from greenfolio._base.messages import InputError, did_you_mean, wrong
from greenfolio._mandate import checks
from greenfolio._mandate.keywords import FundFacts
from greenfolio._model.sources import Sources
from greenfolio._parsing.spellings import checked_unit
from greenfolio._report.impacts import add_impacts
from greenfolio._report.outline import sections
from greenfolio._report.page import write_page
from greenfolio._report.profile import heading
from greenfolio._report.results import Results
from greenfolio._report.workbook import write_workbook

_WRITERS = {".html": write_page, ".htm": write_page, ".xlsx": write_workbook}
_KINDS = {"capital": checks.POSITIVE, "currency": checks.Kind("name", checked_unit)}


def writer(path: PathLike, sources: Sources, facts: FundFacts) -> Callable[[Results], Path]:
    """Check the path and the facts, and return a function that writes the results to the path.

    The checks come first so that a mistake is reported before any slow work is done.
    """
    if not isinstance(path, (str, os.PathLike)):
        raise wrong("The first argument of report", path, "the path to write (are they swapped?)")
    if (suffix := Path(path).suffix.lower()) not in _WRITERS:
        raise InputError(f"The report's path must end in .html or .xlsx, and {path} does not.")
    check_writable(path, sources.paths)
    for key, value in facts.items():
        if key not in FundFacts.__optional_keys__:
            hint = did_you_mean(key, sorted(FundFacts.__optional_keys__))
            raise InputError(f"{key!r} is not a keyword of this call. {hint}")
        if value is not None:
            _KINDS.get(key, checks.NAME).check(key, value)

    def write(results: Results) -> Path:
        results.stated = facts
        _refuse_other_currency(results)
        add_impacts(results)
        with replacing(path) as draft:
            _WRITERS[suffix](draft, heading(results), sections(results))
        return Path(path)

    return write


def _refuse_other_currency(results: Results) -> None:
    stated, known = results.stated.get("currency"), results.sources.currency
    if stated and known and stated.upper() != known.upper():
        raise InputError(
            f"The returns are in {known}, and a report does not convert them to {stated}. Convert "
            "the prices with to_currency, and solve or backtest again."
        )
