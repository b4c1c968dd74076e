"""A diagram or a locus in a file."""

from collections.abc import Mapping
from typing import Any

from fextend._continuation.diagram import Diagram, Locus
from fextend._results.branch import SPECIAL, Branch, BranchEnd
from fextend._results.solutions import StopReason
from fextend._storage.kind import Kind
from fextend._storage.reading import Reader, pair, text
from fextend._storage.writing import Writer, real


def write(result: Diagram, writer: Writer) -> dict[str, Any]:
    """Return the header's ``result``."""
    return {
        "parameter": result.parameter,
        "interval": [*map(real, result.interval)],
        "branches": [_record(branch, writer) for branch in result.branches],
        **{name: writer.places(getattr(result, name)) for name in SPECIAL.values()},
        "stop_reason": result.stop_reason.value,
        "message": result.message,
        "tol": real(result.tol),
    }


def read(body: Mapping[str, Any], reader: Reader) -> Diagram:
    """Undo ``write``, for every released format."""
    return Diagram(
        parameter=body["parameter"],
        interval=pair(body["interval"]),
        branches=tuple(_branch(body["parameter"], b, reader) for b in body["branches"]),
        folds=reader.solutions(body["folds"]),
        branch_points=reader.solutions(body["branch_points"]),
        hopf_points=reader.solutions(body.get("hopf_points", [])),
        period_doublings=reader.solutions(body.get("period_doublings", [])),
        torus_points=reader.solutions(body.get("torus_points", [])),
        stop_reason=StopReason(body["stop_reason"]),
        message=body["message"],
        tol=float(body["tol"]),
    )


def write_locus(result: Locus, writer: Writer) -> dict[str, Any]:
    """Return the header's ``result``."""
    return {
        "parameters": list(result.parameters),
        "interval": [*map(real, result.interval)],
        "kind": result.kind,
        "branch": _record(result.branch, writer),
        "cusps": writer.places(result.cusps),
        "stop_reason": result.stop_reason.value,
        "message": result.message,
        "tol": real(result.tol),
    }


def read_locus(body: Mapping[str, Any], reader: Reader) -> Locus:
    """Undo ``write_locus``."""
    first, second = map(text, body["parameters"])
    return Locus(
        parameters=(first, second),
        interval=pair(body["interval"]),
        kind=text(body["kind"]),
        branch=_branch(second, body["branch"], reader),
        cusps=reader.solutions(body["cusps"]),
        stop_reason=StopReason(body["stop_reason"]),
        message=text(body["message"]),
        tol=float(body["tol"]),
    )


def _record(branch: Branch, writer: Writer) -> dict[str, Any]:
    return {"solutions": writer.places(branch), "ends": [end.value for end in branch.ends]}


def _branch(parameter: str, record: Mapping[str, Any], reader: Reader) -> Branch:
    first, last = map(BranchEnd, record["ends"])
    return Branch(
        parameter=parameter, ends=(first, last), _items=reader.solutions(record["solutions"])
    )


KINDS = {"diagram": Kind(Diagram, write, read), "locus": Kind(Locus, write_locus, read_locus)}
