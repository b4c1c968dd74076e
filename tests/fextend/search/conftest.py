import pytest

from tests.benchmarks.ablation import search_without


@pytest.fixture
def search():
    """Return a function of a problem and the names of the parts to leave out."""
    return search_without
