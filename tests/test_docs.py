"""Every example in the README, the manual and the docstrings runs, and the README's links hold."""

import doctest
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import core_solvers
import fextend

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
MANUAL = sorted((ROOT / "docs").glob("*.md"))
PUBLIC = {
    f"{package.__name__}.{name}": getattr(package, name)
    for package in (fextend, core_solvers)
    for name in package.__all__
}


def python_blocks(page):
    """Return each block's code, padded so that a traceback shows the page's line numbers."""
    text = page.read_text(encoding="utf-8")
    blocks = re.finditer(r"^```python\n(.*?)^```$", text, re.DOTALL | re.MULTILINE)
    return ["\n" * text.count("\n", 0, block.start(1)) + block[1] for block in blocks]


WITH_EXAMPLES = [page for page in [README, *MANUAL] if python_blocks(page)]


@pytest.fixture
def _scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.usefixtures("_scratch_folder")
@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_the_examples_of_a_page_run_in_order(page):
    namespace = {"__name__": "__main__"}
    for code in python_blocks(page):
        exec(compile(code, str(page), "exec"), namespace)


def test_no_python_block_is_fenced_in_a_way_that_would_not_run():
    for page in [README, *MANUAL]:
        fences = re.findall(r"(?:```|~~~) *py", page.read_text(encoding="utf-8"), re.IGNORECASE)
        assert len(fences) == len(python_blocks(page)), page.name


@pytest.mark.usefixtures("_scratch_folder")
@pytest.mark.parametrize("name", [name for name in PUBLIC if ">>>" in (PUBLIC[name].__doc__ or "")])
def test_the_examples_of_a_docstring_print_what_they_show(name):
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(PUBLIC[name], name):
        runner.run(example)
    assert runner.tries
    assert not runner.failures


def test_the_readme_links_every_page_and_nothing_missing():
    prose = re.sub(r"```.*?```|`.*?`", "", README.read_text(encoding="utf-8"), flags=re.DOTALL)
    links = re.findall(r"\]\((?!https?:)([^)#]+)", prose)
    targets = {ROOT / link for link in links}
    assert [target for target in targets if not target.exists()] == []
    assert set(MANUAL) - targets == {ROOT / "docs" / "index.md"}


def test_the_reference_has_every_public_name():
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^::: (\S+)", reference, re.MULTILINE)) == sorted(PUBLIC)


def test_the_reference_sums_up_every_public_name_in_plain_text():
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    cells = " ".join(re.findall(r"^\| (`.*?) \|", reference, re.MULTILINE))
    assert sorted(re.findall(r"`(\w+)`", cells)) == sorted(n.partition(".")[2] for n in PUBLIC)


def test_troubleshooting_has_every_stop_reason():
    page = (ROOT / "docs" / "troubleshooting.md").read_text(encoding="utf-8")
    assert [reason for reason in fextend.StopReason if f'| `"{reason}"` |' not in page] == []


def test_the_map_has_every_subpackage():
    page = (ROOT / "docs" / "contributing.md").read_text(encoding="utf-8")
    subpackages = {path.parent.name for path in (ROOT / "fextend").glob("*/__init__.py")}
    assert set(re.findall(r"^\| `(_\w+)/` \|", page, re.MULTILINE)) == subpackages
