"""One name means one thing."""

import ast
from collections import defaultdict
from pathlib import Path

import pvw_stream


def test_no_two_classes_share_a_name():
    root, homes = Path(pvw_stream.__file__).parent, defaultdict(list)
    for path in root.rglob("*.py"):
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.ClassDef):
                homes[node.name.lstrip("_")].append(str(path.relative_to(root)))
    assert "Results" in homes
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}
