"""Run the study, and rewrite the tables and the picture of its page."""

import argparse
import os
import re
import sys
from pathlib import Path

import pandas as pd
from funds import Funds, read_world, run_funds
from picture import draw
from simulation import coverage_table
from tables import TABLES

PAGE = Path(__file__).parent.parent / "docs" / "study.md"


def markdown(table: pd.DataFrame) -> str:
    rows = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy().tolist()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def rewritten(page: str, tables: dict[str, pd.DataFrame]) -> str:
    """Each table goes between `<!-- name -->` and `<!-- /name -->`."""
    for name, table in tables.items():
        place = re.search(rf"<!-- {name} -->(.*?)<!-- /{name} -->", page, re.S)
        if place is None:
            raise SystemExit(f"The page lacks <!-- {name} --> and <!-- /{name} -->. Add them.")
        page = f"{page[: place.start(1)]}\n\n{markdown(table)}\n\n{page[place.end(1) :]}"
    return page


def publish(funds: Funds, coverage: pd.DataFrame, page: Path) -> None:
    tables = {table.__name__: table(funds) for table in TABLES} | {"coverage": coverage}
    page.write_text(rewritten(page.read_text(encoding="utf-8"), tables), encoding="utf-8")
    draw(funds, page.parent / "img" / "study.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", default=os.environ.get("GREENFOLIO_DATA"))
    if not (folder := parser.parse_args().data):
        parser.error("set GREENFOLIO_DATA to the folder of the world_* files")
    funds, remarks = run_funds(read_world(Path(folder)), jobs=-1)
    print(*remarks, sep="\n", file=sys.stderr)
    publish(funds, coverage_table(), PAGE)
    print(f"Rewrote the tables of {PAGE.name}. Check that its findings still hold.")


if __name__ == "__main__":
    main()
