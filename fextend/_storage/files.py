"""``save`` and ``load``."""

import contextlib
import json
import os
import secrets
import shutil
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from fextend._storage.archive import Archive, TooLarge, check_sizes
from fextend._storage.reading import Reader, whole
from fextend._storage.registry import KINDS, VARIANTS, kind_of
from fextend._storage.writing import Writer
from fextend._types import Array

FORMAT, VERSION = "fextend", 3


def save(path: str | os.PathLike[str], result: object) -> None:
    """Write a result to a file, which is replaced whole or not at all.

    Parameters
    ----------
    path
        The file's exact name: no suffix is added. ``.npz`` is the usual one.
    result
        A ``Solution``, ``Solutions``, ``Diagram`` or any other result. The problem is code, and is
        not saved.

    Warns
    -----
    UserWarning
        If a parameter is not data, such as a function. A note of its type is saved in its place.
    """
    target = _checked_path(path, "fx.save(path, result)")
    kind, writer = kind_of(result), Writer(VARIANTS)
    header = {"format": FORMAT, "version": VERSION, "kind": kind}
    header |= {"result": KINDS[kind].write(result, writer), "solutions": writer.records()}
    if writer.left_out:
        warnings.warn(
            f"Only the type of the parameter(s) {', '.join(sorted(writer.left_out))} is saved: a "
            "file holds numbers, text, arrays, and lists and dictionaries of these.",
            stacklevel=2,
        )
    text = json.dumps(header, allow_nan=False, separators=(",", ":")).encode("ascii")
    arrays = {"header": np.frombuffer(text, np.uint8), **writer.arrays()}
    try:
        check_sizes({name: array.nbytes for name, array in arrays.items()})
    except TooLarge as error:
        raise ValueError(f"Cannot save {target}: {error}. Save the result in parts.") from None
    _write(target, arrays)


def load(path: str | os.PathLike[str]) -> Any:
    """Read a file that ``save`` wrote. No code in it is run.

    Returns
    -------
    result
        Whatever was saved. It evaluates bit for bit as it did, plots, and serves as a guess.

    Raises
    ------
    ValueError
        If the file is damaged, was not written by ``save``, is of a newer format, or would
        unpack to more than 2 GiB.
    """
    source = _checked_path(path, "fx.load(path)")
    foreign = f"{source} is not a fextend file. fx.load reads only what fx.save wrote."
    with source.open("rb") as file:
        if not b"PK\x03\x04".startswith(file.read(4)) and not zipfile.is_zipfile(file):
            raise ValueError(foreign)
        try:
            with zipfile.ZipFile(file) as members:
                archive = Archive(members, os.fstat(file.fileno()).st_size)
                header = _header(archive)
                if header is not None and whole(header["version"], 1) <= VERSION:
                    reader = Reader(header, archive, VARIANTS)
                    return KINDS[header["kind"]].read(header["result"], reader)
        except TooLarge as error:
            raise ValueError(f"{source} is damaged or too large to load: {error}.") from None
        except MemoryError:
            raise
        except Exception as error:  # Each library on the way has its own word for damage.
            raise ValueError(
                f"{source} is truncated or damaged ({error}). Restore it from a copy, or compute "
                "and save the result again."
            ) from error
    if header is None:
        raise ValueError(foreign)
    raise ValueError(
        f"{source} has format version {header['version']}, which is newer than this fextend "
        f"reads (up to {VERSION}). Upgrade fextend."
    )


def _header(archive: Archive) -> dict[str, Any] | None:
    """Return the header, or None if the archive is some other program's."""
    if "header" not in archive or archive.dtype("header") != np.uint8:
        return None
    text = archive["header"].tobytes()
    try:
        header = json.loads(text)
    except ValueError:
        if "numbers" in archive:
            raise
        return None
    return header if isinstance(header, dict) and header.get("format") == FORMAT else None


def _checked_path(path: Any, usage: str) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a str or a Path, not {type(path).__name__}. Write {usage}.")
    return Path(path)


def _write(path: Path, arrays: dict[str, Array]) -> None:
    target = path.resolve()  # A link keeps pointing at the file.
    if target.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file in it.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save {path}: create the folder {path.parent} first.")
    if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
        raise PermissionError(f"{path} is read-only or not a plain file. Save under another name.")
    draft = target.with_name(f".fextend-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            members: dict[str, Any] = arrays
            np.savez_compressed(file, **members)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        if error.errno is None:
            raise
        raise type(error)(error.errno, error.strerror, str(path)) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
