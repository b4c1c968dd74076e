"""Progress bars, on whatever stands in for standard error."""

import io
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import fextend as fx

BRATU = fx.BVP(lambda x, u: u.diff(2) + 3 * np.exp(u), lambda u: [u(0), u(1)], (0, 1))


def closed():
    with io.StringIO() as stream:
        return stream


@pytest.mark.parametrize("progress", [None, True])
@pytest.mark.parametrize("stream", [None, SimpleNamespace(write=len), closed()])
def test_any_standard_error_will_do(stream, progress, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream)
    assert len(fx.solve(BRATU, progress=progress)) == 2


def test_a_stream_that_can_only_write_gets_the_bar(monkeypatch):
    written = []
    monkeypatch.setattr(sys, "stderr", SimpleNamespace(write=written.append))
    fx.solve(BRATU, progress=True)
    assert "Searching" in "".join(written)
