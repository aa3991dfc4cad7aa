"""The names of the months in the main European languages."""

from __future__ import annotations

import unicodedata
from collections import defaultdict
from functools import cache

_LANGUAGES = (
    "january february march april may june july august september october november december",
    "januar februar marz april mai juni juli august september oktober november dezember",
    "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro",
    "januari februari maart april mei juni juli augustus september oktober november december",
    "januari februari mars april maj juni juli augusti september oktober november december",
    "januar februar marts april mai juni juli august september oktober november desember",
    "styczen luty marzec kwiecien maj czerwiec lipiec sierpien wrzesien pazdziernik "
    "listopad grudzien",
    "stycznia lutego marca kwietnia maja czerwca lipca sierpnia wrzesnia pazdziernika "
    "listopada grudnia",
)
_IRREGULAR = {"janner": 1, "feber": 2, "mrz": 3, "mrt": 3, "maerz": 3}


def month_number(name: str) -> int | None:
    """The number of the month with this name or unambiguous abbreviation; None if there is none."""
    plain = unicodedata.normalize("NFKD", name.lower()).encode("ascii", "ignore").decode()
    return _numbers().get(plain)


@cache
def _numbers() -> dict[str, int]:
    months = defaultdict(set)
    for language in _LANGUAGES:
        for number, name in enumerate(language.split(), 1):
            for length in range(3, len(name) + 1):
                months[name[:length]].add(number)
    return {start: min(found) for start, found in months.items() if len(found) == 1} | _IRREGULAR
