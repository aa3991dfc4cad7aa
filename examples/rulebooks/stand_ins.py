"""Write invented stand-ins for the columns that the two rulebooks need and the world data lack.

    python stand_ins.py world_companies.csv stand_ins.csv

The figures are random, and only roughly typical of each sector. They say nothing of any company.
"""

import sys

import numpy as np
import pandas as pd

#: The chance that a company of the sector has such revenue.
FOSSIL = {"Energy": 0.95, "Utilities": 0.7, "Materials": 0.2, "Industrials": 0.1}
GREEN = {"Utilities": 0.8, "Industrials": 0.5, "Information Technology": 0.4, "Materials": 0.3}


def stand_ins(companies: pd.DataFrame) -> pd.DataFrame:
    rng, sector, count = np.random.default_rng(0), companies["sector"], len(companies)

    def share(chance: "float | pd.Series[float]", most: float) -> np.ndarray:
        return ((rng.random(count) < np.asarray(chance)) * rng.uniform(0, most, count)).round(3)

    fossil = share(sector.map(FOSSIL).fillna(0.02), 0.8)
    columns = {
        "green_share": share(sector.map(GREEN).fillna(0.15), 0.4),
        "fossil_share": fossil,
        "coal_share": (fossil * share(0.2, 0.5)).round(3),
        "oil_share": (fossil * np.where(sector == "Energy", 0.8, 0.1)).round(3),
        "gas_share": (fossil * 0.2).round(3),
        "power_share": (fossil * np.where(sector == "Utilities", 0.7, 0)).round(3),
        "gambling_share": share((sector == "Consumer Discretionary") * 0.06, 1),
        "tobacco": share((sector == "Consumer Staples") * 0.06, 1) > 0,
        "weapons": share((sector == "Industrials") * 0.02, 1) > 0,
        "norms": rng.random(count) < 0.01,
        "harm": rng.random(count) < 0.01,
        "controversy": rng.choice(6, count, p=[0.3, 0.3, 0.25, 0.11, 0.03, 0.01]),
        "has_target": rng.random(count) < 0.35,
        "physical_risk": rng.uniform(5, 80, count).round(),
    }
    return pd.DataFrame(columns, companies.index)


if __name__ == "__main__":
    stand_ins(pd.read_csv(sys.argv[1], index_col="isin")).to_csv(sys.argv[2])
