"""The recipe for a new limit in CONTRIBUTING.md, applied to a copy of the package."""

import os
import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import greenfolio as gf

USE = """
import pytest, greenfolio as gf
from greenfolio._cli.main import main

prices, scores = gf.load_example()
returns = prices.tail(300).green.to_returns()
terms = {"fully_invested": True, "max_weight": 0.2, "max_shorts": 0.1}
fund, looser = (returns.green.solve(scores, **terms | {"max_shorts": x}) for x in (0.1, 0.100001))
assert fund.weights.clip(upper=0).sum() == pytest.approx(-0.1)
slope = (looser.summary - fund.summary)["growth_rate"] / 1e-6
price = fund.constraints["shadow_price"]["max_shorts"]
assert price == pytest.approx(slope, rel=1e-3) and slope > 0
forced = terms | {"max_weight": {"*": 0.2, "MSFT": -0.15}}
with pytest.raises(gf.InfeasibleError, match="max_shorts"):
    returns.green.solve(scores, **forced)
with pytest.warns(gf.GreenfolioWarning, match="relaxed"):
    eased = returns.green.solve(scores, **forced, relax={"max_shorts": True})
assert eased.relaxed["used"]["max_shorts"] == pytest.approx(0.15, abs=1e-5)
assert returns.green.solve(scores, **terms, drift_buffer="1M").weights.clip(upper=0).sum() > -0.099
assert "Maximum shorts: 10%<" in returns.green.report("r.html", scores, **terms).read_text("utf-8")
gf.Mandate(max_shorts=0.1).to_toml("m.toml")
scores.to_csv("s.csv"), open("h.csv", "w").write("ticker,weight\\nAAPL,1.2\\nMSFT,-0.2")
audit = ["audit", "h.csv", "s.csv", "--column=esg_score", "--benchmark=0", "--mandate=m.toml"]
assert (main(audit), main([*audit, "--max-shorts=0.3"])) == (1, 0)
"""


def test_a_new_limit_takes_one_field_and_one_rule(tmp_path):
    guide = (Path(__file__).parents[1] / "CONTRIBUTING.md").read_text(encoding="utf-8")
    field, rule = map(textwrap.dedent, re.findall(r"```python\n(.*?) *```", guide, re.S))
    package = shutil.copytree(Path(gf.__file__).parent, tmp_path / "greenfolio")

    def insert(file, before, text):
        source = (package / file).read_text(encoding="utf-8")
        assert source.count(before) == 1
        (package / file).write_text(source.replace(before, text + before), encoding="utf-8")

    insert("_mandate/mandate.py", "    max_volatility: float | None = ", f"    {field}")
    insert("_rules/weights.py", "class MaxLeverage(", f"{rule}\n\n")
    insert("_rules/rulebook.py", "RULES:", "from .weights import MaxShorts\n")
    insert("_rules/rulebook.py", "    HighImpact,\n", "    MaxShorts,\n")
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", USE], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


USE_WITHOUT_FIELD = """
import pytest, greenfolio as gf
from greenfolio._rules import rulebook
from greenfolio._rules.rule import Rule
from greenfolio._solver.problem import Row

class FirstThree(Rule):
    label = "first three"

    @classmethod
    def of(cls, universe):
        return [cls(universe, 0.05)]

    def value(self, weights):
        return float(weights[:3].sum())

    def constraints(self, universe):
        return [Row(universe.ones * (universe.ones.cumsum() <= 3), self.limit)]

rulebook.RULES += (FirstThree,)
prices, scores = gf.load_example()
returns = prices.tail(1500).green.to_returns()
terms = {"long_only": True, "fully_invested": True, "max_weight": 0.2}
fund = returns.green.solve(scores, **terms)
assert fund.weights.iloc[:3].sum() == pytest.approx(0.05)
assert fund.verdicts["verdict"]["first three"] == "met"
assert fund.constraints["shadow_price"]["first three"] > 0
assert "first three" in gf.audit({"AAPL": 1}, scores, returns=returns).breaches.index
with pytest.raises(gf.InfeasibleError, match="min_weight=0.02 cannot be met with first three"):
    returns.green.solve(scores, **terms, min_weight=0.02)
"""


def test_a_rule_needs_no_field_of_the_mandate():
    done = subprocess.run([sys.executable, "-c", USE_WITHOUT_FIELD], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
