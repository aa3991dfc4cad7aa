"""The files that a result's data came from, and the warnings about them, for reports."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from greenfolio._base.frames import Reading, readings_of
from greenfolio._base.messages import Notice, merged


class Sources(NamedTuple):
    """The origin of a call's inputs.

    `readings` maps each argument that was read from a file to the records of that reading.
    `notices` are the warnings of the call itself.
    """

    readings: Mapping[str, list[Reading]] = {}
    notices: tuple[Notice, ...] = ()

    @classmethod
    def of(cls, arguments: Mapping[str, Any], notices: Iterable[Notice] = ()) -> Sources:
        found = {name: readings_of(given) for name, given in arguments.items()}
        if isinstance(path := arguments.get("mandate"), (str, os.PathLike)):
            found["mandate"] = [Reading(file=os.fspath(path))]
        return cls({name: each for name, each in found.items() if each}, tuple(notices))

    def joined(self, later: Sources) -> Sources:
        readings = {
            name: [*self.readings.get(name, ()), *later.readings.get(name, ())]
            for name in {**self.readings, **later.readings}
        }
        return Sources(readings, (*self.notices, *later.notices))

    @property
    def files(self) -> dict[str, list[str]]:
        named = (
            (name, [each["file"] for each in readings if "file" in each])
            for name, readings in self.readings.items()
        )
        return {name: list(dict.fromkeys(files)) for name, files in named if files}

    @property
    def paths(self) -> list[str]:
        return [path for paths in self.files.values() for path in paths]

    @property
    def notices_of_readers(self) -> list[Notice]:
        every = (each for readings in self.readings.values() for each in readings)
        return merged(notice for reading in every for notice in reading.notices)

    @property
    def currency(self) -> str:
        """The currency of the prices behind the returns, if their file named it."""
        return next((each.currency for each in self.readings.get("returns", ())), "")
