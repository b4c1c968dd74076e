"""The recorded problem as text, with the very numbers that the proof used."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from fextend._statement.statement import Statement
from fextend._statement.written import Written
from fextend._symbolic.structure import Entry, operands

# A longer formula is cut short, since shared parts can make it exponentially long.
LONGEST = 600

_COMPARISON, _SUM, _PRODUCT, _POWER, _ATOM = range(5)
_INFIX = {
    "add": (" + ", _SUM),
    "subtract": (" - ", _SUM),
    "multiply": ("*", _PRODUCT),
    "divide": ("/", _PRODUCT),
    "power": ("**", _POWER),
    "less": (" < ", _COMPARISON),
    "less_equal": (" <= ", _COMPARISON),
    "greater": (" > ", _COMPARISON),
    "greater_equal": (" >= ", _COMPARISON),
}


class _Text(NamedTuple):
    text: str
    binding: int = _ATOM

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


def numeral(value: Any) -> str:
    """Return the shortest decimal that reads back as this float."""
    return repr(float(value) + 0.0).removesuffix(".0")


def equations(written: Written, problem: Statement) -> list[str]:
    """Return a line for each of a function's results."""
    texts: list[_Text] = []
    for entry in written.structure.entries:
        parts = [texts[operand] for operand in operands(entry)]
        text, binding = _text(entry, parts, written.values, problem)
        texts.append(_Text(text if len(text) <= LONGEST else text[:LONGEST] + " ...", binding))
    return [f"{texts[output].text} = 0" for output in written.structure.outputs]


def _text(entry: Entry, parts: list[_Text], values: Sequence[Any], problem: Statement) -> _Text:
    name = getattr(entry[1], "__name__", "") if entry[0] == "call" else ""
    match entry:
        case ("x",):
            return _Text(problem.variable)
        case ("unknown", index):
            return _Text(problem._components[index])
        case ("free", index):
            return _Text(list(problem.free_parameters)[index])
        case ("constant", slot, _):
            return _number(values[slot])
        case ("combination", slot, *_):
            terms = (_infix("multiply", _number(values[slot + k]), z) for k, z in enumerate(parts))
            return _Text(" + ".join(term.text for term in terms) or "0", _SUM)
        case ("power", _, exponent):
            return _infix("power", parts[0], _number(exponent))
        case ("call", *_) if name in _INFIX:
            return _infix(name, *parts)
        case ("call", *_) if name == "negative":
            return _Text("-" + parts[0].within(_PRODUCT), _SUM)
        case ("diff", _):
            return _Text(parts[0].within(_ATOM) + "'")
        case ("dt", _):
            return _Text("0")
        case ("at", _, point, *_):
            return _Text(f"{parts[0].within(_ATOM)}({numeral(point)})")
    name = name or {"operator": "antiderivative"}.get(entry[0], entry[0])
    return _Text(f"{name}({', '.join(part.text for part in parts)})")


def _number(value: Any) -> _Text:
    return _Text(numeral(value.real), _SUM if value.real < 0 else _ATOM)


def _infix(name: str, a: _Text, b: _Text) -> _Text:
    sign, binding = _INFIX[name]
    left = a.within(binding + (binding in (_POWER, _COMPARISON)))
    is_plain = name in ("add", "multiply") and not b.text.startswith("-")
    return _Text(left + sign + b.within(binding + (not is_plain)), binding)
