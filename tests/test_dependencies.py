"""What the packages need from outside. Their layers are import-linter's, in pyproject.toml."""

import ast
import re
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGES = ("core_solvers", "fextend", "bvp_examples")


def nodes(*packages):
    for package in packages:
        for path in (ROOT / package).rglob("*.py"):
            yield from ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def test_the_gallery_touches_no_private_attribute():
    attributes = {node.attr for node in nodes("bvp_examples") if isinstance(node, ast.Attribute)}
    assert {name for name in attributes if name.startswith("_") and "__" not in name} == set()


def test_every_imported_library_is_a_declared_dependency():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    declared = {re.match(r"\w+", requirement)[0] for requirement in project["dependencies"]}
    imported = set()
    for node in nodes(*PACKAGES):
        if isinstance(node, ast.Import):
            imported |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and not node.level:
            imported.add(node.module)
    libraries = {name.partition(".")[0] for name in imported}
    assert "pandas" in project["optional-dependencies"]
    standard = sys.stdlib_module_names | {"annotationlib"}  # Which came with Python 3.14.
    assert libraries - standard - set(PACKAGES) == declared | {"pandas"}


def test_importing_solving_and_printing_load_no_slow_library():
    script = """
import sys
import fextend as fx
print(fx.solve(fx.BVP(lambda x, u: u.diff(2) - 1, lambda u: [u(0), u(1)], (0, 1))))
assert not {"cloudpickle", "joblib", "matplotlib", "pyfftw"} & set(sys.modules)
"""
    result = subprocess.run(
        [sys.executable, "-W", "error", "-c", script], cwd=ROOT, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    assert "1 solution" in result.stdout
