"""Dress the example data as the exports that an analyst gets, for the notebook."""

from pathlib import Path

import greenfolio as gf

FOLDER = Path(__file__).parent.parent / "examples" / "exports"
NOTICE = "Illustrative and model-labelled: no provider's figures"


def write(name: str, heading: str, text: str) -> None:
    (FOLDER / name).write_text(f"{heading}\n\n{text}", encoding="utf-8")


def main() -> None:
    FOLDER.mkdir(exist_ok=True)
    prices, scores = gf.load_example()
    weekly = prices.loc["2016":].groupby(lambda day: day.to_period("W")).tail(1).round(2)
    german = {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y", "index_label": "Datum"}
    write("kurse.csv", "Wochenschlusskurse in USD", weekly.to_csv(**german))

    nasdaq = scores.index.isin(["AAPL", "AMD", "MSFT", "PEP"])
    esg = scores[["name"]].set_axis(["Company Name"], axis=1)
    esg["ESG Score"] = (100 * scores["esg_score"]).round()
    esg.index = [
        f"{t}.OQ" if listed else f"{t}.N" for t, listed in zip(esg.index, nasdaq, strict=True)
    ]
    write("esg.csv", NOTICE, esg.to_csv(index_label="Identifier (RIC)"))

    carbon = scores[
        ["sector", "nace", "evic", "revenue", "scope1", "scope2", "scope3", "oil_share"]
    ]
    write("emissions.csv", NOTICE, carbon.rename(lambda ticker: f"{ticker} US Equity").to_csv())

    index = scores[["name", "sector"]].set_axis(["Name", "Sector"], axis=1)
    index["Asset Class"], index["Market Value"] = "Equity", scores["evic"].map("{:,.2f}".format)
    index["Weight (%)"] = (100 * scores["evic"] / scores["evic"].sum()).round(4)
    heading = 'An invented index fund\nFund Holdings as of,"Dec 28, 2022"'
    write("index_holdings.csv", heading, index.to_csv(index_label="Ticker"))


if __name__ == "__main__":
    main()
