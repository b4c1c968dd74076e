"""Sweeps, fits and sensitivities in a file."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fextend._results.fits import Fit, Fits
from fextend._results.sensitivity import Sensitivity
from fextend._results.solutions import StopReason
from fextend._results.sweep import Sweep
from fextend._storage.kind import Kind, Variant
from fextend._storage.reading import Reader, listed, text, whole
from fextend._storage.writing import Writer, real


def write_sweep(result: Sweep, writer: Writer) -> dict[str, Any]:
    """Return the header's ``result``."""
    return {
        "solutions": writer.places(result),
        "places": list(result._places),
        "grid": {name: writer.value(name, values) for name, values in result.grid.items()},
        "counts": result.counts.ravel().tolist(),
        "stop_reasons": [reason.value for reason in result.stop_reasons.flat],
        "stop_reason": result.stop_reason.value,
        "message": result.message,
    }


def read_sweep(body: Mapping[str, Any], reader: Reader) -> Sweep:
    """Undo ``write_sweep``."""
    items, places = reader.solutions(body["solutions"]), tuple(map(whole, listed(body["places"])))
    grid = {name: reader.value(values) for name, values in body["grid"].items()}
    counts = np.array([*map(whole, listed(body["counts"]))], int)
    shape = [len(values) if isinstance(values, tuple) else 0 for values in grid.values()]
    if not (
        grid
        and len(counts) == math.prod(shape) > max(places, default=0)
        and len(places) == len(items)
        and (np.bincount(np.array(places, int), minlength=len(counts)) <= counts).all()
        and all(s.branch is not None and grid.keys() <= s.parameters.keys() for s in items)
    ):
        raise ValueError("the rows of a sweep do not match its grid")
    reasons = np.array([*map(StopReason, listed(body["stop_reasons"]))], object)
    return Sweep(
        _items=items,
        _places=places,
        grid=grid,
        counts=counts.reshape(shape),
        stop_reasons=reasons.reshape(shape),
        stop_reason=StopReason(body["stop_reason"]),
        message=text(body["message"]),
    )


def write_fit(result: Fit, writer: Writer) -> dict[str, Any]:
    """Return the header's ``result``, or one entry of its ``fits``."""
    return {
        "solution": writer.places([result.solution])[0],
        "parameters": {name: real(value) for name, value in result.parameters.items()},
        "covariance": writer.block(result.covariance),
        "residuals": writer.block(result.residuals),
        "inseparable": list(result.inseparable),
    }


def read_fit(body: Mapping[str, Any], reader: Reader) -> Fit:
    """Undo ``write_fit``."""
    parameters = {name: float(value) for name, value in body["parameters"].items()}
    covariance, residuals = reader.block(body["covariance"]), reader.block(body["residuals"])
    inseparable = tuple(map(text, listed(body["inseparable"])))
    if not (
        all(map(math.isfinite, parameters.values()))
        and covariance.shape == (len(parameters),) * 2
        and covariance.dtype == residuals.dtype == float
        and (np.diag(covariance) >= 0).all()
        and residuals.ndim == 1
        and {*inseparable} <= {*parameters}
    ):
        raise ValueError("the parts of a fit do not match")
    return Fit(
        parameters=parameters,
        covariance=covariance,
        residuals=residuals,
        solution=reader.solutions([body["solution"]], *parameters)[0],
        inseparable=inseparable,
    )


def write_fits(result: Fits, writer: Writer) -> dict[str, Any]:
    """Return the header's ``result``."""
    return {
        "fits": [write_fit(fit, writer) for fit in result],
        "names": list(result.names),
        "stop_reason": result.stop_reason.value,
        "message": result.message,
    }


def read_fits(body: Mapping[str, Any], reader: Reader) -> Fits:
    """Undo ``write_fits``."""
    fits = tuple(read_fit(each, reader) for each in listed(body["fits"]))
    names = tuple(map(text, listed(body["names"])))
    reader.solutions([each["solution"] for each in body["fits"]])  # They must be of one problem.
    if any(tuple(fit.parameters) != names for fit in fits):
        raise ValueError("the fits are not of the same parameters")
    reason = StopReason(body["stop_reason"])
    return Fits(_items=fits, names=names, stop_reason=reason, message=text(body["message"]))


KINDS = {
    "sweep": Kind(Sweep, write_sweep, read_sweep),
    "fit": Kind(Fit, write_fit, read_fit),
    "fits": Kind(Fits, write_fits, read_fits),
}
VARIANTS = {
    "sensitivity": Variant(
        Sensitivity,
        lambda result, _: {"parameter": result.parameter},
        lambda record, _: {"parameter": text(record["parameter"])},
    )
}
