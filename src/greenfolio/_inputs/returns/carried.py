"""The marks in `attrs` by which `to_returns` tells later calls which returns span a gap.

The marks are plain text, which survives slicing and Parquet. Each such return is recorded twice: as
a hash of its dates and its ticker, and as a hash of its dates and its value. So the return is still
recognized after its column is renamed or its value is transformed, while a gap that the user makes
later is never mistaken for a recorded one.
"""

from __future__ import annotations

import base64
import zlib
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandas.util import hash_array

from greenfolio._base.arrays import Cells, Dates, Floats, Mask
from greenfolio._base.frames import CARRIED, SPARSE, Shared
from greenfolio._base.messages import InputError
from greenfolio._inputs.identity.assets import Assets
from greenfolio._inputs.returns.calendar import usual_periods, was_ever_sparse
from greenfolio._inputs.returns.gaps import gap_lengths


class _Records(Shared, str):
    """The hashes of the returns that span a gap, as text.

    After `concat` only the first frame's records are left, but those still show that `to_returns`
    was used.
    """


def mark_carried(returns: pd.DataFrame, assets: Assets, dates: Dates | None) -> None:
    _, records = _records(returns.to_numpy().T, assets, dates)
    returns.attrs[CARRIED] = _Records(base64.b64encode(records.tobytes()).decode())
    with suppress(InputError):
        if dates is not None and was_ever_sparse(dates, usual_periods(dates)):
            returns.attrs[SPARSE] = _listed(dates)


def marked_as_carried(
    attrs: Mapping[Any, Any], returns: Floats, assets: Assets, dates: Dates | None
) -> Mask | None:
    """The returns that are marked as including the move across a gap; None without a mark."""
    if CARRIED not in attrs:
        return None
    if not attrs[CARRIED]:
        return np.zeros(returns.shape, dtype=bool)
    after, records = _records(returns, assets, dates)
    known = np.frombuffer(base64.b64decode(attrs[CARRIED]), records.dtype)
    after[after.nonzero()] = np.isin(records, known).any(axis=0)
    return after


def marked_as_sparse(attrs: Mapping[Any, Any], dates: Dates | None) -> bool:
    """Whether the prices lacked the dates that these returns lack, and no row was dropped since."""
    return SPARSE in attrs and dates is not None and _listed(dates) in attrs[SPARSE]


def _records(returns: Floats, assets: Assets, dates: Dates | None) -> tuple[Mask, Cells]:
    """The returns that follow a gap, and two rows with a hash of each."""
    seen = ~np.isnan(returns)
    # Most assets with empty cells just start late. Only the others are searched for gaps.
    broken = np.flatnonzero((seen[:, 1:] > seen[:, :-1]).sum(axis=1) + seen[:, 0] > 1)
    gaps, after = gap_lengths(seen[broken]), np.zeros(seen.shape, dtype=bool)
    after[broken] = gaps > 0
    owners, rows = after.nonzero()
    spans = gaps[gaps > 0].astype(np.int64)
    if dates is not None:
        days = dates.astype("M8[D]").view("i8")
        spans = days[rows] * 2**20 + days[rows - spans - 1]
    tickers = np.zeros(len(returns), "i8")
    tickers[broken] = [zlib.crc32(assets.keys[i].encode(errors="replace")) for i in broken.tolist()]
    details = tickers[owners], returns[owners, rows].view("i8")
    hashes = [hash_array(hash_array(spans).view("i8") ^ each) for each in details]
    return after, np.array(hashes).astype("<u8")


def _listed(dates: Dates) -> str:
    return f",{','.join(map(str, dates.astype('M8[D]').view('i8').tolist()))},"
