"""What CONTRIBUTING.md says of the source's design holds."""

import ast
from pathlib import Path

import greenfolio as gf

SOURCE = Path(gf.__file__).parent
TREES = {path: ast.parse(path.read_text("utf-8")) for path in SOURCE.rglob("*.py")}
OBJECTIVES = {"growth", "tracking", "variance", "rating", "sharpe"}


def nodes(kind):
    for path, tree in TREES.items():
        yield from ((path, node) for node in ast.walk(tree) if isinstance(node, kind))


def calls(name):
    return [(path, node) for path, node in nodes(ast.Call) if ast.unparse(node.func) == name]


def rule_classes():
    found, count = {"Rule"}, 0
    while count < (count := len(found)):
        found |= {
            node.name for _, node in nodes(ast.ClassDef) if found & {*map(ast.unparse, node.bases)}
        }
    return found


def test_only_prepare_builds_a_timeline():
    assert [path.name for path, _ in calls("Timeline")] == ["_timeline.py"]


def test_only_the_rules_look_at_a_rules_class():
    rules = rule_classes()
    assert {"Demand", "MaxTrackingError"} < rules
    folders = {
        path.parent.name.strip("_")
        for path, call in calls("isinstance")
        if rules & {each.id for each in ast.walk(call.args[1]) if isinstance(each, ast.Name)}
    }
    assert folders == {"rules"}


def test_nothing_compares_the_objectives_name():
    def compares_name(node):
        texts = {each.value for each in ast.walk(node) if isinstance(each, ast.Constant)}
        return "objective" in ast.unparse(node.left) and texts & OBJECTIVES

    assert compares_name(ast.parse("mandate.objective == 'rating'", mode="eval").body)
    assert [path.name for path, node in nodes(ast.Compare) if compares_name(node)] == []
