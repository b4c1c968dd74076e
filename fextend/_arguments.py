"""Checks on the arguments that the public functions share."""

import numbers
from typing import Any


def check_positive(name: str, value: Any, example: str) -> None:
    """Refuse anything but a positive number."""
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a positive number, such as {example}, not {value!r}.")
    if not float(value) > 0:
        raise ValueError(f"{name} must be a positive number, such as {example}, not {value!r}.")


def check_whole(name: str, value: Any, least: int) -> None:
    """Refuse anything but a whole number of ``least`` or more."""
    if not isinstance(value, numbers.Integral) or isinstance(value, bool):
        raise TypeError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be a whole number, {least} or more, not {value!r}.")
