"""What a module of ``kinds`` declares, each under a key that is in users' files for good."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from fextend._results.solution import Solution


class Kind(NamedTuple):
    """A class of result: ``write(result, writer)`` gives the header's ``result``.

    ``read(body, reader)`` undoes that, and raises if the parts do not fit together.
    """

    cls: type
    write: Callable[[Any, Any], dict[str, Any]]
    read: Callable[[Mapping[str, Any], Any], Any]


class Variant(NamedTuple):
    """A subclass of ``Solution``, which may stand wherever a solution does.

    ``write(solution, writer)`` gives a record of the fields that it adds, and
    ``read(record, reader)`` gives them back as keyword arguments.
    """

    cls: type[Solution]
    write: Callable[[Any, Any], dict[str, Any]]
    read: Callable[[Mapping[str, Any], Any], dict[str, Any]]
