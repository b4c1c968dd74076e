"""Progress bars for long work."""

import contextlib
import sys
import time
from typing import Any, Self

# With progress=None, a bar appears only after this many seconds.
PATIENCE = 1.5
# What a stream raises if it is None, lacks a method, or is closed.
_UNUSABLE = (AttributeError, OSError, ValueError)


class Progress:
    """A bar that appears when asked for, or by itself once work on a screen has become long."""

    def __init__(self, wanted: bool | None, description: str, unit: str) -> None:
        self._enabled = _has_screen() if wanted is None else wanted
        self._due = time.monotonic() + (0 if wanted else PATIENCE)
        self._options = {"desc": description, "unit": unit, "leave": bool(wanted)}
        self._options["dynamic_ncols"] = _has_screen()
        self._bar: Any = None

    def show(self, done: int, expected: int | None, note: str) -> None:
        """Report how much is done, out of a total that may still change."""
        if not self._enabled or time.monotonic() < self._due:
            return
        if self._bar is None:
            from tqdm import tqdm  # The notebook widget would need ipywidgets.

            self._bar = tqdm(
                initial=done, total=expected, postfix=note, file=_Stderr(), **self._options
            )
        self._bar.total = expected and max(expected, done)
        self._bar.set_postfix_str(note, refresh=False)
        self._bar.update(done - self._bar.n)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.total = self._bar.n
            self._bar.close()


class _Stderr:
    """Standard error, whatever stands in for it. A bar is never worth losing the work for."""

    def __init__(self) -> None:
        self._stream: Any = sys.stderr
        self.encoding = getattr(self._stream, "encoding", None)

    def write(self, text: str) -> None:
        with contextlib.suppress(*_UNUSABLE):
            self._stream.write(text)

    def flush(self) -> None:
        with contextlib.suppress(*_UNUSABLE):
            self._stream.flush()

    def fileno(self) -> Any:
        return self._stream.fileno()


def _has_screen() -> bool:
    with contextlib.suppress(*_UNUSABLE):
        return "ipykernel" in sys.modules or sys.stderr.isatty()
    return False
