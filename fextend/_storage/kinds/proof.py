"""A proof in a file. It is a record of what was proved, and is not checked again on loading."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fextend._results.proof import Exclusion, Proof
from fextend._storage.kind import Kind
from fextend._storage.reading import Reader, flag, listed, pair, size, text
from fextend._storage.writing import Writer, real


def write(result: Proof, writer: Writer) -> dict[str, Any]:
    """Return the header's ``result``."""
    exclusion = result._exclusion
    return {
        "solutions": writer.places(result.solutions),
        "radii": [*map(real, result.radii)],
        "notes": list(result._notes),
        "exists": bool(result.exists),
        "complete": bool(result.complete),
        "theorem": result.theorem,
        "assumptions": result._assumptions,
        "message": result.message,
        "seconds": real(result.seconds),
        "exclusion": exclusion
        and {
            "names": list(exclusion.names),
            "variable": exclusion.variable,
            "ends": [*map(real, exclusion.ends)],
            "whole": writer.block(exclusion.whole),
            "open": writer.block(exclusion.open),
            "dropped": writer.block(exclusion.dropped),
            "depths": writer.block(exclusion.depths),
            "proved": writer.block(exclusion.proved),
        },
    }


def read(body: Mapping[str, Any], reader: Reader) -> Proof:
    """Undo ``write``."""
    exclusion = None if body["exclusion"] is None else _exclusion(body["exclusion"], reader)
    proof = Proof(
        solutions=reader.solutions(body["solutions"]),
        radii=np.array([*map(size, listed(body["radii"]))], float),
        exists=flag(body["exists"]),
        complete=flag(body["complete"]),
        theorem=text(body["theorem"]),
        message=text(body["message"]),
        seconds=float(body["seconds"]),
        _notes=tuple(map(text, listed(body["notes"]))),
        _assumptions=text(body["assumptions"]),
        _exclusion=exclusion,
    )
    if not (
        len(proof.solutions) == len(proof.radii) == len(proof._notes)
        and (np.isfinite(proof.radii).all() or not proof.exists)
        and proof.complete == (exclusion is not None and not len(exclusion.open))
    ):
        raise ValueError("the claims of a proof do not match its parts")
    return proof


def _exclusion(record: Mapping[str, Any], reader: Reader) -> Exclusion:
    names = tuple(map(text, listed(record["names"])))
    blocks = [reader.block(record[key]) for key in ("whole", "open", "dropped", "depths", "proved")]
    whole, undecided, dropped, depths, proved = blocks
    if not (
        whole.shape == undecided.shape[1:] == dropped.shape[1:] == (2, len(names))
        and depths.shape == dropped.shape[:1]
        and proved.shape[1:] == (len(names),)
        and all(block.dtype == float for block in blocks)
    ):
        raise ValueError("the boxes of a proof do not match their names")
    return Exclusion(names, text(record["variable"]), pair(record["ends"]), *blocks)


KINDS = {"proof": Kind(Proof, write, read)}
