"""Saving and loading. The files in data/ are of released formats: never write them again."""

import dataclasses
import json
import os
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import fextend as fx

DATA = Path(__file__).parents[1] / "data"
BRATU = fx.BVP(
    lambda x, u, lam: u.diff(2) + lam * np.exp(u),
    lambda u: [u(0), u(1)],
    (0, 1),
    parameters={"lam": 3.0},
)


@pytest.fixture(scope="module")
def bratu():
    return fx.solve(BRATU, [0, 2], max_solutions=2)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.v2"


def assert_same(one, other):
    """Compare every field, so that one which the format lacks fails here."""
    if dataclasses.is_dataclass(one):
        for field in dataclasses.fields(one):
            if field.name != "problem":
                assert_same(getattr(one, field.name), getattr(other, field.name))
    elif isinstance(one, tuple | list):
        assert type(one) is type(other)
        for pair in zip(one, other, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_equal(one, other)


def rewrite(path, change):
    with np.load(path) as archive:
        arrays = dict(archive)
    header = json.loads(bytes(arrays["header"]))
    change(header)
    with path.open("wb") as file:
        np.savez(file, **arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})


def test_solutions_come_back_whole_from_exactly_the_path_given(bratu, path):
    fx.save(str(path), bratu)
    assert list(path.parent.iterdir()) == [path]
    loaded = fx.load(str(path))
    assert_same(bratu, loaded)
    assert loaded.stop_reason is bratu.stop_reason
    assert len(loaded.plot(Figure().subplots()).lines) == 2
    assert fx.solve(BRATU, loaded[1], max_solutions=1)[0](0.5) == pytest.approx(1.975266971)


def test_a_complex_solution_on_an_infinite_domain_evaluates_bit_for_bit(path):
    problem = fx.BVP(
        lambda x, u: u.diff(2) - 2j * u, lambda u: [u(0) - 1, u(np.inf)], (0, np.inf), dtype=complex
    )
    (u,) = fx.solve(problem)
    fx.save(path, u)
    loaded = fx.load(path)
    assert_same(u, loaded)
    for x in (0.3, np.inf, np.linspace(0, 900, 500)):
        assert np.array_equal(loaded(x), u(x))
        assert np.array_equal(loaded.diff(2)(x), u.diff(2)(x))
    assert loaded.integral() == u.integral()


def test_a_diagram_comes_back_whole(path):
    diagram = fx.load(DATA / "format1-diagram.npz")
    diagram = dataclasses.replace(diagram, branch_points=diagram.branches[0][1:3], problem=BRATU)
    fx.save(path, diagram)
    assert_same(diagram, fx.load(path))
    assert repr(fx.load(path)) == repr(diagram)


def test_an_empty_result_keeps_its_reason(bratu, path):
    fx.save(path, bratu[:0])
    assert_same(bratu[:0], fx.load(path))


def test_parameters_of_every_kind_of_data(bratu, path):
    values = {
        "λ": 0.1,
        "count": 10**30,
        "z": 1 - 2j,
        "far": -np.inf,
        "text": "inf",
        "flag": np.True_,
        "table": np.arange(6, dtype=np.int16).reshape(2, 3),
        "nested": {1: [2.0, (None, np.array([1j]))]},
    }
    fx.save(path, dataclasses.replace(bratu[0], parameters=values))
    loaded = fx.load(path).parameters
    np.testing.assert_equal(loaded, values)
    assert loaded["table"].dtype == np.int16


def test_a_parameter_that_is_code_is_left_out_with_a_warning(bratu, path):
    with pytest.warns(UserWarning, match="source"):
        fx.save(path, dataclasses.replace(bratu[0], parameters={"source": lambda x: x}))
    assert fx.load(path).parameters == {"source": "<function, not saved>"}


def test_files_of_format_1_still_open():
    solution, solutions, diagram = (
        fx.load(DATA / f"format1-{kind}.npz") for kind in ("solution", "solutions", "diagram")
    )
    x = np.array([0, 0.7, 5, 1e3])
    assert solution["u"](x) == pytest.approx(np.exp(-(1 + 1j) * x), abs=1e-9)
    assert solution.parameters["k"] == 2j
    assert [u(0.5) for u in solutions] == pytest.approx([0.640146696, 1.975266971], abs=1e-9)
    assert solutions.stop_reason == "max_solutions"
    assert diagram.folds[0].parameters["lam"] == pytest.approx(3.5138307191251621, abs=1e-9)
    assert diagram.branches[0].ends == ("range", "range")


def test_every_truncation_and_a_flipped_byte_are_refused(bratu, path):
    fx.save(path, bratu)
    whole = path.read_bytes()
    flipped = whole[:300] + bytes([whole[300] ^ 1]) + whole[301:]
    for content in [flipped, *(whole[:size] for size in range(0, len(whole), 97))]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match="truncated or damaged"):
            fx.load(path)


@pytest.mark.parametrize(
    "write",
    [
        lambda file: file.write(b"x,u\n0,1\n"),
        lambda file: np.save(file, np.ones(3)),
        lambda file: np.savez(file, u=np.ones(3)),
        lambda file: np.savez(file, header=np.ones(3)),
        lambda file: np.savez(file, header=np.array([{}])),
    ],
)
def test_a_foreign_file_is_refused(write, path):
    with path.open("wb") as file:
        write(file)
    with pytest.raises(ValueError, match="not a fextend file"):
        fx.load(path)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda header: header.update(version=3, solutions=None), "newer.*Upgrade"),
        (lambda header: header["solutions"][0].pop("series"), "damaged"),
        (lambda header: header["solutions"][0]["unknowns"].append("v"), "do not match"),
    ],
)
def test_a_newer_or_inconsistent_file_is_refused(bratu, path, change, words):
    fx.save(path, bratu)
    rewrite(path, change)
    with pytest.raises(ValueError, match=words):
        fx.load(path)


@pytest.mark.parametrize("failure", [OSError("disk full"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_old_file_whole(bratu, path, monkeypatch, failure):
    def fail(_):
        raise failure

    path.write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(failure)):
        fx.save(path, bratu)
    assert path.read_text() == "old"
    assert list(path.parent.iterdir()) == [path]


def test_saving_over_a_link_keeps_the_link_and_the_permissions(bratu, path):
    path.touch(0o600)
    link = path.with_name("link")
    link.symlink_to(path)
    fx.save(link, bratu)
    assert len(fx.load(path)) == 2
    assert path.stat().st_mode & 0o777 == 0o600


def test_bad_arguments_are_named(bratu, path):
    with pytest.raises(TypeError, match=r"fx.save\(path, result\)"):
        fx.save(bratu, path)
    with pytest.raises(TypeError, match="not BVP"):
        fx.save(path, BRATU)
    with pytest.raises(FileNotFoundError, match="create the folder"):
        fx.save(path / "deeper", bratu)
    with pytest.raises(IsADirectoryError):
        fx.save(path.parent, bratu)
    with pytest.raises(FileNotFoundError):
        fx.load(path)
