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
    name = text(body["parameter"])
    listed = {"hopf_points": [], "period_doublings": [], "torus_points": [], **body}
    return Diagram(
        parameter=name,
        interval=pair(body["interval"]),
        branches=tuple(_branch(record, reader, name) for record in body["branches"]),
        **{key: reader.solutions(listed[key], name) for key in SPECIAL.values()},
        stop_reason=StopReason(body["stop_reason"]),
        message=text(body["message"]),
        tol=float(body["tol"]),
        problem=None,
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
        branch=_branch(body["branch"], reader, second, first),
        cusps=reader.solutions(body["cusps"], first, second),
        stop_reason=StopReason(body["stop_reason"]),
        message=text(body["message"]),
        tol=float(body["tol"]),
    )


def _record(branch: Branch, writer: Writer) -> dict[str, Any]:
    return {"solutions": writer.places(branch), "ends": [end.value for end in branch.ends]}


def _branch(record: Mapping[str, Any], reader: Reader, *parameters: str) -> Branch:
    first, last = map(BranchEnd, record["ends"])
    if not (solutions := reader.solutions(record["solutions"], *parameters)):
        raise ValueError("a branch has no solutions")
    return Branch(parameter=parameters[0], ends=(first, last), _items=solutions)


KINDS = {"diagram": Kind(Diagram, write, read), "locus": Kind(Locus, write_locus, read_locus)}
