"""What a frame's `attrs` tell later calls, so that they need not guess it again."""

from __future__ import annotations

#: The attribute of a frame or Series that lists a whole optimized universe: its length.
UNIVERSE = "greenfolio_universe"


#: The attribute of a frame whose sizes are known to be fractions already.
CONVERTED = "greenfolio_weights"
#: The attribute of holdings that were read as amounts: their sum.
CAPITAL = "greenfolio_capital"

#: The attribute of returns whose value after a gap holds the move across it. It lists the days
#: on which one does, so that a gap made later is not taken for one of them.
CARRIED = "greenfolio_carried"
#: The attribute of returns made from prices that lack many dates altogether.
SPARSE = "greenfolio_sparse"

#: The attribute of a table whose identifier the user chose, by `ticker_column=`.
CHOSEN = "greenfolio_chosen_identifier"
#: The attribute of downloaded prices: each ticker's unit, and its lowest, highest and last close.
QUOTED = "greenfolio_quoted"


#: The attribute of scores that names their column of dates, chosen by `date_column=`.
DATED_BY = "date_column"
#: The attribute in which a reader says how it read its file.
READING = "reading"
