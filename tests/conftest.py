"""Tests draw without a screen, and ``--quick`` runs a part of them."""

from collections import Counter

import matplotlib

matplotlib.use("Agg")

# A quick run takes one test in this many from each file.
QUICK_STRIDE = 20


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="run a sample of the tests of each file")


def pytest_configure(config):
    config.addinivalue_line("markers", "versions: depends on a library's version, so always runs")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("quick"):
        return
    seen, kept, left = Counter(), [], []
    for item in items:
        is_kept = seen[item.path] % QUICK_STRIDE == 0 or item.get_closest_marker("versions")
        (kept if is_kept else left).append(item)
        seen[item.path] += 1
    config.hook.pytest_deselected(items=left)
    items[:] = kept
