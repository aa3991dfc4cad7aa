"""What every result can do: print itself, show itself in a notebook, and write a workbook."""

from __future__ import annotations

from pathlib import Path

from greenfolio._base.disk import PathLike
from greenfolio._base.views import ROWS_SHOWN, View


class _Result:
    def _view(self, most: int | None) -> View:
        """The display, with long tables cut to `most` rows."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._view(ROWS_SHOWN).text()

    def _repr_html_(self) -> str:
        return self._view(ROWS_SHOWN).html()

    def to_excel(self, path: PathLike) -> Path:
        """Write this result's tables to a workbook, a sheet for each, with number formats.

        Parameters
        ----------
        path : path
            Ends in `.xlsx`. An earlier file is replaced only by a complete one.

        Returns
        -------
        Path
            The file that was written.

        Raises
        ------
        InputError
            If the path does not end in `.xlsx`, or cannot be written.
        """
        from greenfolio._report.tables import to_excel

        return to_excel(self, path)


def view_of(result: _Result, most: int | None) -> View:
    return result._view(most)
