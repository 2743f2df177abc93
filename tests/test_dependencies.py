import ast
import re
import runpy
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
EXTRAS = [x for name, x in PROJECT["optional-dependencies"].items() if name not in ("test", "lint")]
DECLARED = PROJECT["dependencies"] + [x for extra in EXTRAS for x in extra]


def canonical(requirement):
    return re.split("[<>=]", requirement)[0].lower().replace("_", "-")


def test_every_import_is_declared():
    imported = set()
    for file in (ROOT / "bayes_ssm").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.split(".")[0])
    owners, declared = metadata.packages_distributions(), set(map(canonical, DECLARED))
    others = imported - sys.stdlib_module_names - {"bayes_ssm", "_typeshed"}
    assert not [x for x in others if declared.isdisjoint(map(canonical, owners.get(x, [x])))]


def test_every_dependency_has_a_lowest_version_for_ci():
    pins = runpy.run_path(str(ROOT / ".ci" / "lowest.py"))["pins"]
    assert len(pins(DECLARED)) == len(DECLARED)
    assert pins(["a-b>=1.2.3,<2"]) == ["a-b==1.2.3"]
    with pytest.raises(ValueError, match="no lower bound"):
        pins(["a<2"])
