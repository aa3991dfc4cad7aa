"""The example data that ships in the package."""

from __future__ import annotations

from importlib.resources import files

import pandas as pd

NOTICE = (
    "The example's scores and emissions are illustrative and model-labelled. "
    "They are no provider's rating."
)


def load_example() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return example prices and scores for 20 S&P 500 stocks, without using the network.

    The prices are real. Everything about sustainability is illustrative: the scores were labelled
    by a model, and are not the ratings of any data provider.

    Returns
    -------
    prices : pandas.DataFrame
        Daily adjusted closes from 2013 to 2022, with dates down and tickers across. They come
        from skfolio's data set.
    scores : pandas.DataFrame
        A row for each ticker. `esg_score` lies in [0, 1], and higher is greener, so it needs no
        `scale`. The second rating `grade`, the emissions, the company values and revenues, the
        NACE codes and the revenue shares are illustrative too.

    Examples
    --------
    >>> import greenfolio as gf
    >>> prices, scores = gf.load_example()
    >>> list(scores.columns[:5])
    ['name', 'sector', 'esg_score', 'carbon', 'source']
    """
    folder = files("greenfolio") / "_data"
    with (folder / "prices.csv").open("rb") as file:
        prices = pd.read_csv(file, index_col="date", parse_dates=True)
    with (folder / "scores.csv").open("rb") as file:
        scores = pd.read_csv(file, index_col="ticker")
    scores.attrs["notice"] = NOTICE
    return prices, scores
