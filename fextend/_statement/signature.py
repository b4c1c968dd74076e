"""Which arguments of the user's functions are unknowns, and which are parameters."""

import inspect
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

# Since Python 3.14 annotations are evaluated when read, and may name what only a type checker sees.
_UNEVALUATED: dict[str, Any] = {}
if sys.version_info >= (3, 14):
    from annotationlib import Format

    _UNEVALUATED["annotation_format"] = Format.STRING


@dataclass(frozen=True)
class Caller:
    """A user's function, and the way to pass it unknowns by position and parameters by name."""

    label: str
    function: Callable[..., Any]
    slots: tuple[str | None, ...]  # A parameter's name, or None for the next positional value.
    keywords: tuple[str, ...]
    positional: tuple[str, ...]
    variadic: bool

    @classmethod
    def of(cls, label: str, function: Any, parameters: Collection[str]) -> "Caller":
        """Read the signature of ``function``."""
        if not callable(function):
            example = "lambda u: [u(0), u(1)]" if label == "bc" else "lambda x, u: u.diff(2) + u"
            raise TypeError(
                f"{label} must be a function, such as {example}, not {type(function).__name__}."
            )
        slots: list[str | None] = []
        keywords, positional, variadic = [], [], False
        for name, argument in inspect.signature(function, **_UNEVALUATED).parameters.items():
            required = argument.default is argument.empty
            if argument.kind is argument.VAR_POSITIONAL:
                variadic = True
            elif argument.kind is argument.VAR_KEYWORD:
                keywords += [p for p in parameters if p not in slots and p not in keywords]
            elif name in parameters:
                by_position = required and argument.kind is not argument.KEYWORD_ONLY
                (slots if by_position else keywords).append(name)
            elif required and argument.kind is argument.KEYWORD_ONLY:
                raise ValueError(f"{label} takes {name!r}, which has no value. {_remedy(name)}")
            elif required:
                slots.append(None)
                positional.append(name)
        return cls(label, function, tuple(slots), tuple(keywords), tuple(positional), variadic)

    def takes(self, parameter: str) -> bool:
        """Whether the function is passed a parameter."""
        return parameter in self.slots or parameter in self.keywords

    def __call__(self, positional: Sequence[Any], parameters: Mapping[str, Any]) -> Any:
        values = iter(positional)
        arguments = [next(values) if name is None else parameters[name] for name in self.slots]
        return self.function(*arguments, *values, **{k: parameters[k] for k in self.keywords})


def unknown_names(equation: Caller, bc: Caller, parameters: Collection[str]) -> tuple[str, ...]:
    """Return the names of the unknown functions, on which both signatures must agree."""
    for name in parameters:
        if not (equation.takes(name) or bc.takes(name)):
            raise ValueError(
                f"Neither the equation nor bc has an argument named {name!r}. Add it to the "
                f"function that uses it, as in lambda x, u, {name}: ..., or correct its spelling."
            )
    names = equation.positional[1:]
    if equation.variadic and equation.positional and not bc.variadic:
        return bc.positional
    if equation.variadic or not names:
        raise TypeError(
            "The equation must name x and then each unknown, as in lambda x, u, v: [...]."
        )
    if names != bc.positional and sorted(names) == sorted(bc.positional):
        raise ValueError(
            f"The equation takes the unknowns ({', '.join(names)}), but bc takes them in another "
            f"order, ({', '.join(bc.positional)}). They are passed by position: use one order."
        )
    if equation.positional[0] in bc.positional and len(names) == len(bc.positional):
        raise ValueError(
            f"bc takes {equation.positional[0]!r} as an unknown, but the equation takes it first, "
            "as the independent variable. Put that variable first, as in lambda x, u: ..."
        )
    if len(names) == len(bc.positional) or (bc.variadic and len(names) > len(bc.positional)):
        return names
    spare = [*names[len(bc.positional) :], *bc.positional[len(names) :]][0]
    raise ValueError(
        f"The equation takes the unknowns ({', '.join(names)}) after {equation.positional[0]}, but "
        f"bc takes ({', '.join(bc.positional)}). Both take every unknown, in the same order, and "
        f"bc takes no x. If {spare!r} is a parameter, it has no value. {_remedy(spare)}"
    )


def _remedy(name: str) -> str:
    return f"Give parameters={{{name!r}: ...}}, or free_parameters to solve for it."
