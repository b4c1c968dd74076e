"""The arrays in a file, each read only when it is needed and only if its size is believable."""

import math
import zipfile

import numpy as np

from fextend._types import Array

# The most that a file's arrays may take once unpacked, and the most of that for the header, whose
# text grows some twentyfold as it is parsed.
MOST_BYTES, MOST_HEADER_BYTES = 2**31, 2**26
# Deflate, the only compression in these files, can do no better than this.
BEST_RATIO = 1032

_HEADER_READERS = {
    (1, 0): np.lib.format.read_array_header_1_0,
    (2, 0): np.lib.format.read_array_header_2_0,
}


class TooLarge(Exception):
    """A result is past the limits of a file."""


def check_sizes(sizes: dict[str, int]) -> None:
    """Raise ``TooLarge`` if members of these sizes in bytes are past the limits."""
    for what, size, limit in (
        ("header", sizes.get("header", 0), MOST_HEADER_BYTES),
        ("arrays", sum(sizes.values()), MOST_BYTES),
    ):
        if size > limit:
            raise TooLarge(
                f"its {what} would take {size / 2**20:,.0f} MiB, and the limit is "
                f"{limit / 2**20:,.0f} MiB"
            )


class Archive:
    """An open ``.npz`` file of ``length`` bytes. Its arrays are shared, and so read-only."""

    def __init__(self, members: zipfile.ZipFile, length: int) -> None:
        self._members, self._length = members, length
        self._arrays: dict[str, Array] = {}
        for entry in members.infolist():  # Opening checks that the index agrees with the member.
            members.open(entry).close()

    def __contains__(self, name: str) -> bool:
        return f"{name}.npy" in self._members.namelist()

    def __getitem__(self, name: str) -> Array:
        if name not in self._arrays:
            self._arrays[name] = self._read(name)
            self._arrays[name].flags.writeable = False
        return self._arrays[name]

    def dtype(self, name: str) -> np.dtype:
        """Return a member's declared type, having checked that its declared sizes agree."""
        entry = self._members.getinfo(f"{name}.npy")
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"{name} is compressed in an unknown way")
        with self._members.open(entry) as member:
            shape, _, dtype = _HEADER_READERS[np.lib.format.read_magic(member)](member)
            size = member.tell() + math.prod(shape) * dtype.itemsize
        is_possible = entry.file_size == size <= BEST_RATIO * self._length and dtype.itemsize
        if not (is_possible or dtype.hasobject):
            raise ValueError(f"{name} is not of the size that it declares")
        return np.dtype(dtype)

    def _read(self, name: str) -> Array:
        if self.dtype(name).hasobject:
            raise ValueError(f"{name} holds pickled objects")
        entry = self._members.getinfo(f"{name}.npy")
        check_sizes(
            {k: array.nbytes for k, array in self._arrays.items()} | {name: entry.file_size}
        )
        with self._members.open(entry) as member:
            return np.lib.format.read_array(member, allow_pickle=False)
