"""Rebuild the example data that ships in the package. Needs skfolio."""

from importlib.metadata import distribution
from pathlib import Path

import pandas as pd
from skfolio.datasets import load_sp500_dataset

HERE = Path(__file__).parent
PACKAGED = HERE.parent / "src" / "greenfolio" / "_data"

PACKAGED.mkdir(exist_ok=True)
load_sp500_dataset().loc["2012-12-31":].rename_axis("date").to_csv(PACKAGED / "prices.csv")
licence = distribution("skfolio").read_text("licenses/LICENSE")
(PACKAGED / "LICENSE-skfolio").write_text(licence, encoding="utf-8")
scores = pd.read_csv(HERE / "scores.csv", dtype=str)
scores.insert(5, "source", "model-labelled; no provider's rating")
scores.to_csv(PACKAGED / "scores.csv", index=False)
