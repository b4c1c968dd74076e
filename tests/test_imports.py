"""Who may import what: bvp_examples → fextend → core_solvers, each by its public names."""

import ast
import importlib.util
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import core_solvers
import fextend

ROOT = Path(__file__).parents[1]
PACKAGES = ("core_solvers", "fextend", "bvp_examples")
PUBLIC = {"core_solvers": core_solvers.__all__, "fextend": fextend.__all__}


def modules(*packages):
    """Return the syntax tree of each module, by its path."""
    return {
        path.relative_to(ROOT).as_posix(): ast.parse(path.read_text(encoding="utf-8"))
        for package in packages
        for path in sorted((ROOT / package).rglob("*.py"))
    }


def running_nodes(node):
    """Walk a tree, leaving out what only a type checker reads."""
    yield node
    is_for_types = isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
    for child in node.orelse if is_for_types else ast.iter_child_nodes(node):
        yield from running_nodes(child)


def imports(path, tree, walk=ast.walk):
    """Return the dotted name of everything that a module imports, inside functions too."""
    names = set()
    for node in walk(tree):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            relative = "." * node.level + (node.module or "")
            source = importlib.util.resolve_name(relative, ".".join(Path(path).parent.parts))
            names |= {f"{source}.{alias.name}" for alias in node.names}
    return names


def importers(library, *packages, walk=ast.walk):
    return {
        path
        for path, tree in modules(*packages).items()
        if library in {name.partition(".")[0] for name in imports(path, tree, walk)}
    }


def test_imports_run_one_way():
    assert importers("core_solvers", "fextend")
    assert importers("fextend", "bvp_examples")
    assert importers("fextend", "core_solvers") == set()
    assert importers("bvp_examples", "core_solvers", "fextend") == set()


@pytest.mark.parametrize(
    ("user", "used"),
    [("bvp_examples", "fextend"), ("bvp_examples", "core_solvers"), ("fextend", "core_solvers")],
)
def test_a_package_imports_only_the_public_names_of_another(user, used):
    allowed = {used, *(f"{used}.{name}" for name in PUBLIC[used])}
    for path, tree in modules(user).items():
        taken = {name for name in imports(path, tree) if name.partition(".")[0] == used}
        assert taken <= allowed, path


def test_the_gallery_touches_no_private_attribute():
    for path, tree in modules("bvp_examples").items():
        attributes = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
        assert {a for a in attributes if a.startswith("_") and not a.endswith("__")} == set(), path


def test_only_the_plotting_code_knows_matplotlib():
    users = importers("matplotlib", "core_solvers", "fextend", walk=running_nodes)
    assert {Path(path).parent.as_posix() for path in users} == {"fextend/_plots"}


def test_only_one_module_knows_pyfftw():
    assert importers("pyfftw", *PACKAGES) == {"fextend/_fourier_extension/fft.py"}


def test_every_imported_library_is_a_declared_dependency():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    declared = {re.match(r"\w+", requirement)[0] for requirement in project["dependencies"]}
    imported = {
        name.partition(".")[0]
        for path, tree in modules(*PACKAGES).items()
        for name in imports(path, tree)
    }
    assert imported - sys.stdlib_module_names - set(PACKAGES) == declared


def test_importing_solving_and_printing_do_not_load_matplotlib():
    script = """
import sys
import fextend as fx
print(fx.solve(fx.BVP(lambda x, u: u.diff(2) - 1, lambda u: [u(0), u(1)], (0, 1))))
assert "matplotlib" not in sys.modules
"""
    result = subprocess.run(
        [sys.executable, "-W", "error", "-c", script], cwd=ROOT, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    assert "1 solution" in result.stdout
