"""Saving and loading. The files in data/ are of released formats: never write them again."""

import dataclasses
import errno
import io
import json
import os
import tracemalloc
import zipfile
from functools import reduce
from operator import getitem, setitem
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import fextend as fx
from fextend._storage.registry import KINDS, VARIANTS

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


def test_what_format_2_adds_comes_back(bratu, path):
    solution = dataclasses.replace(
        bratu[0],
        parameter_errors={"lam": 1e-12},
        unstable=2,
        frequency=1.5,
        basis=fx.FourierExtension(1, 8),
        coefficients=np.array([1j, 2, -1j]),
    )
    fx.save(path, solution)
    assert_same(solution, fx.load(path))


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


def test_files_of_format_2_still_open():
    solution, series, solutions, stability, modes, diagram, locus = (
        fx.load(DATA / f"format2-{kind}.npz")
        for kind in ("solution", "series", "solutions", "stability", "modes", "diagram", "locus")
    )
    x = np.array([0, 0.7, 5, 1e3])
    assert solution(x) == pytest.approx(np.exp(-np.outer([1, 2], x)), abs=1e-9)
    assert series(0.3) == pytest.approx(np.sin(0.3), abs=1e-11)
    assert (series.basis.n, series.basis.m, len(series.coefficients)) == (16, 64, 33)
    assert [u.unstable for u in solutions] == [0, 1]
    assert (stability.unstable, stability.neutral, len(stability.modes)) == (1, 0, 2)
    assert modes.eigenvalues == pytest.approx((np.pi * np.arange(1, 4)) ** 2, rel=1e-12)
    assert modes[1](0.5) == pytest.approx(0, abs=1e-12)
    (hopf,) = diagram.hopf_points
    assert hopf.parameters["L"] == pytest.approx(np.pi * np.sqrt(0.012 / 0.45), rel=1e-11)
    assert hopf.frequency == pytest.approx(np.sqrt(4 * 5.45 - 4.15**2), rel=1e-11)
    assert 27 * locus.values[0] ** 2 == pytest.approx(4 * locus.values[1] ** 3, abs=1e-10)
    assert (locus.kind, len(locus.cusps)) == ("fold", 1)


def test_every_kind_has_a_sample():
    kinds, variants = set(), set()
    for sample in DATA.glob("*.npz"):
        with np.load(sample) as archive:
            header = json.loads(bytes(archive["header"]))
        kinds.add(header["kind"])
        variants |= {each["variant"][0] for each in header["solutions"] if each.get("variant")}
    assert (kinds, variants) == (set(KINDS), set(VARIANTS))


def test_studies_of_format_3_still_open():
    rows, fit, fits, du, study, proof = (
        fx.load(DATA / f"format3-{kind}.npz")
        for kind in ("sweep", "fit", "fits", "sensitivity", "convergence", "proof")
    )
    assert (rows.grid, rows.counts.tolist()) == ({"lam": (3, 4, 1)}, [2, 0, 2])
    assert rows.at(lam=3)[1](0.5) == pytest.approx(1.975266971)
    assert [u.branch for u in rows] == [0, 1, 0, 1]
    assert sorted(each.parameters["k"] for each in fits) == pytest.approx([-3, 3], abs=0.02)
    assert 0 < fit.stderr["k"] < 0.02
    assert (du.parameter, du(0.5)) == ("k", pytest.approx(-np.exp(-0.5)))
    assert (study.decay, study.solutions[0].basis.extension) == ("geometric", 3)
    assert (proof.exists, proof.complete, len(proof.undecided)) == (True, False, 1)


def test_orbits_of_format_3_still_open():
    """The orbit is a circle of radius √m, born at m = 0."""
    orbit, orbits, diagram = (
        fx.load(DATA / f"format3-{kind}.npz") for kind in ("orbit", "orbits", "orbit-diagram")
    )
    assert (orbit.period, np.hypot(*orbit(100.0))) == pytest.approx((2 * np.pi, 0.5))
    assert orbit.multipliers == pytest.approx([1, np.exp(-np.pi)])
    assert orbits[0].eigenvalues.real == pytest.approx([0.25, 0.25])
    assert orbits.plot_phase(Figure().subplots()).lines
    (hopf,) = diagram.hopf_points
    assert (hopf.parameters["m"], hopf.criticality) == (pytest.approx(0, abs=1e-9), "supercritical")
    assert diagram.plot(Figure().subplots()).lines


def assert_holds(whole, part):
    """A later format may add keys to a header."""
    if isinstance(part, dict):
        for key in part.keys() - {"version", "start"}:
            assert_holds(whole[key], part[key])
    elif isinstance(part, list):
        for pair in zip(whole, part, strict=True):
            assert_holds(*pair)
    else:
        assert whole == part


@pytest.mark.parametrize("sample", sorted(DATA.glob("format[23]-*")), ids=lambda each: each.stem)
def test_nothing_in_a_sample_is_lost(sample, path):
    fx.save(path, fx.load(sample))
    with np.load(path) as new, np.load(sample) as old:
        assert_holds(*(json.loads(bytes(archive["header"])) for archive in (new, old)))
        assert np.isin(old["numbers"], new["numbers"]).all()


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
        (lambda header: header.update(version=4, solutions=None), "newer.*Upgrade"),
        (lambda header: header["solutions"][0].pop("series"), "damaged"),
        (lambda header: header["solutions"][0]["unknowns"].append("v"), "do not match"),
        (lambda header: header["solutions"][0].update(resolved="no"), "damaged"),
        (lambda header: header["solutions"][0]["edges"].update(start=-2), "damaged"),
        (lambda header: header["solutions"].extend(header["solutions"]), "damaged"),
        (lambda header: header["result"].update(message=None), "damaged"),
        (lambda header: header.update(version="2"), "damaged"),
    ],
)
def test_a_newer_or_inconsistent_file_is_refused(bratu, path, change, words):
    fx.save(path, bratu)
    rewrite(path, change)
    with pytest.raises(ValueError, match=words):
        fx.load(path)


def test_no_changed_byte_gives_another_result_or_another_error(bratu, path):
    fx.save(path, bratu[0])
    whole = path.read_bytes()
    # The archive's own records are at the two ends. Checksums cover what lies between.
    for k in [*range(80), *range(len(whole) - 150, len(whole))]:
        path.write_bytes(whole[:k] + bytes([whole[k] ^ 0x41]) + whole[k + 1 :])
        try:
            loaded = fx.load(path)
        except ValueError as error:
            loaded = str(error)
        if isinstance(loaded, str):
            assert "damaged" in loaded, k
        else:
            assert_same(bratu[0], loaded)


def put_member(path, name, content):
    with zipfile.ZipFile(path) as archive:
        members = {each: archive.read(each) for each in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for each in members | {name: content}:
            archive.writestr(each, content if each == name else members[each])


def array_header(count):
    fields = {"descr": "<f8", "fortran_order": False, "shape": (count,)}
    np.lib.format.write_array_header_1_0(file := io.BytesIO(), fields)
    return file.getvalue()


def test_a_member_that_is_not_needed_is_not_read(bratu, path):
    fx.save(path, bratu)
    put_member(path, "notes.npy", array_header(10**12))
    assert_same(bratu, fx.load(path))


@pytest.mark.parametrize(
    ("count", "held", "words"), [(10**8, 0, "size that it declares"), (2**20, 2**20, "limit is 1 ")]
)
def test_sizes_are_checked_before_memory_is_taken(bratu, path, monkeypatch, count, held, words):
    monkeypatch.setattr("fextend._storage.archive.MOST_BYTES", 2**20)
    fx.save(path, bratu)
    put_member(path, "numbers.npy", array_header(count) + bytes(8 * held))
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=words):
            fx.load(path)
        assert tracemalloc.get_traced_memory()[1] < 2**21
    finally:
        tracemalloc.stop()


def test_what_could_not_be_loaded_is_not_saved(bratu, path, monkeypatch):
    monkeypatch.setattr("fextend._storage.archive.MOST_BYTES", 100)
    with pytest.raises(ValueError, match="Save the result in parts"):
        fx.save(path, bratu)
    assert not path.exists()


def test_a_failed_save_names_the_users_path(bratu, path, monkeypatch):
    def refuse(source, target):
        raise PermissionError(errno.EACCES, "Permission denied", str(source), None, str(target))

    monkeypatch.setattr(os, "replace", refuse)
    with pytest.raises(PermissionError) as caught:
        fx.save(path, bratu)
    assert str(caught.value).endswith(f"Permission denied: {str(path)!r}")


def test_a_new_file_has_the_usual_permissions(bratu, path):
    fx.save(path, bratu)
    path.with_name("usual").touch()
    assert path.stat().st_mode == path.with_name("usual").stat().st_mode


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


def places(node, trail=()):
    """Every place in a header. Of a long list, the first and last entries stand for all."""
    keys = node if isinstance(node, dict) else {0, len(node) - 1} if isinstance(node, list) else ()
    for key in keys if node else ():
        yield (*trail, key)
        yield from places(node[key], (*trail, key))


@pytest.mark.parametrize("sample", sorted(DATA.glob("format[23]-*")), ids=lambda each: each.stem)
def test_a_changed_header_is_refused_by_load_or_else_prints(sample, path):
    with np.load(sample) as archive:
        trails = list(places(json.loads(bytes(archive["header"]))))
    random, strangers = np.random.default_rng(0), [None, "x", -1, 1, 10**6, [], {}, "nan"]
    for k in random.permutation(len(trails) * len(strangers))[:20]:
        (*parents, key), value = trails[k // len(strangers)], strangers[k % len(strangers)]
        path.write_bytes(sample.read_bytes())
        rewrite(path, lambda h, p=parents, k=key, v=value: setitem(reduce(getitem, p, h), k, v))
        try:
            loaded = fx.load(path)
        except ValueError:
            continue
        assert repr(loaded), (parents, key, value)
