"""The public interface may grow, but never change. Run this file to record it."""

import inspect
import re
import subprocess
import sys
import typing
from pathlib import Path

import pandas as pd
import pytest
from command import help_of

import greenfolio as gf

RECORD = Path(__file__).with_name("public_api.txt")
TABLES = ("summary", "table", "constraints", "log", "breaches", "ratings", "orders", "holdings")
TABLES += ("verdicts", "verdicts_before", "out_of_sample")


def arguments(name, function):
    yield name
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind is each.VAR_KEYWORD:
            typed = typing.get_args(eval(each.annotation, function.__globals__))[0]
            yield f"{name}(**{', '.join(sorted(typed.__optional_keys__))})"
        elif each.name != "self":
            place = "*" if each.kind is each.KEYWORD_ONLY else position
            default = "" if each.default is each.empty else f"={each.default!r}"
            yield f"{name}({place}: {each.name}{default})"


def instances():
    """One of each public class, since attributes set in `__init__` show on no class."""
    prices, scores = gf.load_example()
    green, dated = prices.green.to_returns().tail(300).green, scores.assign(date="2013-01-01")
    calls = (green.solve, green.compare, green.frontier, green.backtest)
    fund = {"prices": prices, "long_only": True, "fully_invested": True}
    launch = green.rebalance(scores, cash=1e7, **fund)
    one = pd.DataFrame({"KO": {"KO": 1.0}})
    classes = [each for name in gf.__all__ if inspect.isclass(each := getattr(gf, name))]
    return [
        green,
        green.estimate(),
        gf.audit({"KO": 1}, scores),
        *(c(dated, max_leverage=1) for c in calls),
        green.rebalance(scores, positions=launch.holdings, flow=1e6, **fund),
        gf.Mandate(),
        gf.Limit(max=1),
        gf.FactorModel(one, one, one["KO"]),
        *(each("message") for each in classes if issubclass(each, Exception)),
    ]


def attributes(instance):
    name = type(instance).__name__
    inherited = dir(Exception) if isinstance(instance, Exception) else ()
    for member in dir(instance):
        if member[0] == "_" or member in inherited:
            continue
        yield f"{name}.{member}"
        if inspect.isroutine(method := getattr(type(instance), member, None)) and callable(method):
            yield from arguments(f"{name}.{member}", method)
        elif member in TABLES and (table := getattr(instance, member)) is not None:
            yield f"{name}.{member}[{', '.join(table.keys())}]"


def interface():
    for name in gf.__all__:
        thing = getattr(gf, name)
        if inspect.isfunction(thing) or thing in (gf.Mandate, gf.Limit, gf.FactorModel):
            yield from arguments(name, thing)
        if inspect.isclass(thing):
            yield from (
                f"{name} is a {base.__name__}"
                for base in thing.__mro__[1:]
                if base.__name__[0] != "_"
            )
    for instance in instances():
        yield from attributes(instance)
    for name in re.findall(r"^    (\w+)(?: |$)", help_of(), re.M):
        listed = " ".join(re.findall(r"^  (-.*?)(?:  |$)", help_of(name), re.M))
        flags = sorted(re.findall(r"(?<!\S)-[\w-]+", listed))
        yield f"greenfolio {name}[{', '.join(flags)}]"


def promises(lines):
    """A line that lists keywords, columns or flags is one promise for each."""
    for line in lines:
        head, mark, items = line.partition("(**" if "(**" in line else "[")
        yield from (f"{head}{mark}{item}" for item in items.rstrip(")]").split(", "))


def test_the_public_interface_is_the_recorded_one():
    recorded, now = set(promises(RECORD.read_text().splitlines())), set(promises(interface()))
    assert not recorded - now, "this breaks programs written against a release"
    assert not now - recorded, "record the additions: python tests/test_api.py"


def test_every_public_class_is_recorded_from_an_instance():
    classes = {name for name in gf.__all__ if inspect.isclass(getattr(gf, name))}
    assert classes == {type(instance).__name__ for instance in instances()}


@pytest.mark.parametrize("imports", ["pandas, greenfolio", "greenfolio, pandas"])
def test_importing_adds_the_accessor_and_loads_nothing_heavy(imports):
    code = f"import sys, {imports}; pandas.DataFrame().green.optimize; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    heavy = {"sklearn", "yfinance", "daqp", "scipy", "matplotlib", "openpyxl", "jinja2", "joblib"}
    assert not heavy & set(done.stdout.split())


def test_the_accessor_is_registered_with_pandas_and_hooks_no_import():
    code = (
        "import sys, pandas; pandas.DataFrame.green = 1; hooks = len(sys.meta_path);"
        "import greenfolio; assert len(sys.meta_path) == hooks; pandas.DataFrame().green.optimize"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "overriding a preexisting attribute" in done.stderr


if __name__ == "__main__":
    RECORD.write_text("\n".join(dict.fromkeys(interface())) + "\n")
