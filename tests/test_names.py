"""A class's name says which class is meant, wherever in the source it is."""

import ast
from collections import defaultdict

from support import ROOT


def test_no_two_classes_share_a_name():
    places = defaultdict(list)
    for package in ("app", "etl", "schema", "valuation"):
        for file in (ROOT / package).rglob("*.py"):
            for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
                if isinstance(node, ast.ClassDef):
                    places[node.name.lstrip("_")].append(f"{file.relative_to(ROOT)}:{node.lineno}")
    assert "Book" in places
    assert {name: found for name, found in places.items() if len(found) > 1} == {}
