"""The result of a search in a file."""

from collections.abc import Mapping
from typing import Any

from fextend._results.solutions import SearchReport, Solutions, StopReason
from fextend._storage.kind import Kind
from fextend._storage.reading import Reader, text, whole
from fextend._storage.writing import Writer, real


def write(result: Solutions, writer: Writer) -> dict[str, Any]:
    """Return the header's ``result``."""
    search = result.search
    return {
        "solutions": writer.places(result),
        "stop_reason": result.stop_reason.value,
        "message": result.message,
        "search": {
            "runs": int(search.runs),
            "steps": int(search.steps),
            "seconds": real(search.seconds),
            "hits": [int(count) for count in search.hits],
            "chance_of_more": real(search.chance_of_more),
            "discarded": int(search.discarded),
            "best_residual": real(search.best_residual),
            "worst_x": real(search.worst_x),
            "histories": [[*map(real, history)] for history in search.histories],
        },
    }


def read(body: Mapping[str, Any], reader: Reader) -> Solutions:
    """Undo ``write``, for every released format."""
    items, search = reader.solutions(body["solutions"]), _search(body["search"])
    if len({solution._free for solution in items}) > 1 or len(search.histories) > len(items):
        raise ValueError("the solutions do not belong to one search")
    return Solutions(
        _items=items,
        stop_reason=StopReason(body["stop_reason"]),
        message=text(body["message"]),
        search=search,
    )


def _search(record: Mapping[str, Any]) -> SearchReport:
    return SearchReport(
        runs=whole(record["runs"]),
        steps=whole(record["steps"]),
        seconds=float(record["seconds"]),
        hits=tuple(map(whole, record["hits"])),
        chance_of_more=float(record["chance_of_more"]),
        discarded=whole(record["discarded"]),
        best_residual=float(record["best_residual"]),
        worst_x=float(record["worst_x"]),
        histories=tuple(tuple(map(float, history)) for history in record["histories"]),
    )


KINDS = {"solutions": Kind(Solutions, write, read)}
