"""From the recorded operations to formulas, refusing whatever cannot be enclosed.

The variables are ("x",); ("jet", i, k), the k-th derivative of function i; ("free", j); and
("at", point, key), the value of a jet at a point. Beyond the user's unknowns there is one function
for each integral, its running total, and one for each flux: an expression that is differentiated
although a coefficient in it jumps, and is therefore meant to be continuous.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cmp_to_key
from typing import Any, NamedTuple

import numpy as np

from fextend._proofs.formulas import (
    FUNCTIONS,
    HALF,
    ONE,
    ZERO,
    Formula,
    derivative,
    enclose,
    exact,
    number,
    substitute,
    variable,
)
from fextend._statement.written import Written
from fextend._symbolic.structure import Entry, operands

X = variable("x")
# A higher whole power is taken as exp(n·log z), which needs z > 0.
LARGEST_POWER = 1024
MOST_POINTS = 200

Call = Callable[[str, Formula], Formula]


def refusal(cause: str) -> ValueError:
    """Return the error for a problem that is beyond a proof."""
    return ValueError(f"A proof cannot cover this problem: {cause}")


def _power(call: Call, base: Formula, exponent: Formula) -> Formula:
    twice = 2 * exponent.value if exponent.operation == "exact" else 0.5
    if twice % 1 or abs(twice) > 2 * LARGEST_POWER:
        return call("exp", exponent * call("log", base))
    root, n = (call("sqrt", base), int(twice)) if twice % 2 else (base, int(twice) // 2)
    return (call("reciprocal", root) if n < 0 else root) ** abs(n)


def _arcsin(call: Call, z: Formula) -> Formula:
    return call("arctan", z * call("reciprocal", call("sqrt", 1 - z * z)))


# Each smooth function that can be enclosed, by its name in NumPy or scipy.special.
_SMOOTH: dict[str, Callable[..., Formula]] = {
    "add": lambda call, a, b: a + b,
    "subtract": lambda call, a, b: a - b,
    "multiply": lambda call, a, b: a * b,
    "divide": lambda call, a, b: a * call("reciprocal", b),
    "negative": lambda call, z: -z,
    "positive": lambda call, z: z,
    "real": lambda call, z: z,
    "conjugate": lambda call, z: z,
    "square": lambda call, z: z * z,
    "power": _power,
    "cbrt": lambda call, z: _power(call, z, exact(3).call("reciprocal")),
    "hypot": lambda call, a, b: call("sqrt", a * a + b * b),
    "exp2": lambda call, z: _power(call, exact(2), z),
    "expm1": lambda call, z: call("exp", z) - 1,
    "expit": lambda call, z: HALF + HALF * call("tanh", HALF * z),
    "log1p": lambda call, z: call("log", 1 + z),
    "log2": lambda call, z: call("log", z) * call("reciprocal", call("log", exact(2))),
    "log10": lambda call, z: call("log", z) * call("reciprocal", call("log", exact(10))),
    "tan": lambda call, z: call("sin", z) * call("reciprocal", call("cos", z)),
    "sinh": lambda call, z: HALF * (call("exp", z) - call("exp", -z)),
    "cosh": lambda call, z: HALF * (call("exp", z) + call("exp", -z)),
    "arcsin": _arcsin,
    "arccos": lambda call, z: 2 * call("arctan", ONE) - _arcsin(call, z),
    "arcsinh": lambda call, z: call("log", z + call("sqrt", z * z + 1)),
    "arccosh": lambda call, z: call("log", z + call("sqrt", z * z - 1)),
    "arctanh": lambda call, z: HALF * (call("log", 1 + z) - call("log", 1 - z)),
    **{name: lambda call, z, name=name: call(name, z) for name in FUNCTIONS},
}
# Each function that switches, given one that returns the sign of a formula throughout the piece.
_SWITCHING: dict[str, Callable[..., Formula]] = {
    "less": lambda sign, a, b: exact(sign(a - b) < 0),
    "less_equal": lambda sign, a, b: exact(sign(a - b) <= 0),
    "greater": lambda sign, a, b: exact(sign(a - b) > 0),
    "greater_equal": lambda sign, a, b: exact(sign(a - b) >= 0),
    "logical_and": lambda sign, a, b: exact(bool(sign(a) and sign(b))),
    "logical_or": lambda sign, a, b: exact(bool(sign(a) or sign(b))),
    "logical_not": lambda sign, z: exact(not sign(z)),
    "sign": lambda sign, z: exact(sign(z)),
    "absolute": lambda sign, z: sign(z) * z,
    "heaviside": lambda sign, z, middle: (middle, ONE, ZERO)[sign(z)],
    "maximum": lambda sign, a, b: a if sign(a - b) > 0 else b,
    "minimum": lambda sign, a, b: a if sign(a - b) < 0 else b,
}


class Term(NamedTuple):
    """A formula, the partial functions written in it, and whether it switches anywhere in x."""

    formula: Formula
    guards: tuple[Formula, ...] = ()
    switches: bool = False


class _NewPoint(Exception):
    """A point inside the piece being read, at which it must be cut."""


@dataclass
class Piece:
    """The problem between two neighbouring points, where it is analytic.

    ``equations`` and ``conditions`` are to be zero. ``added`` describes each function after the
    user's: its kind, "integral" or "flux", and the formula that it integrates or equals.
    """

    left: Formula
    right: Formula
    domain: tuple[Formula, Formula]
    unknowns: int
    equations: list[Term] = field(default_factory=list)
    conditions: list[Term] = field(default_factory=list)
    added: list[tuple[str, Formula]] = field(default_factory=list)

    def read(self, written: Written) -> list[Term]:
        """Return the function's results. Those that its integrals and fluxes need are appended."""
        entries, outputs = written.structure.entries, written.structure.outputs
        needed = set(outputs)
        for index in reversed(range(len(entries))):
            needed.update(operands(entries[index]) if index in needed else ())
        terms: dict[int, Term] = {}
        for index in sorted(needed):
            parts = [terms[operand] for operand in operands(entries[index])]
            terms[index] = self._term(entries[index], parts, written.values)
        return [terms[index] for index in outputs]

    def _term(self, entry: Entry, parts: list[Term], values: Sequence[Any]) -> Term:
        guards = [guard for part in parts for guard in part.guards]
        switches, formulas = any(part.switches for part in parts), [p.formula for p in parts]

        def call(function: str, z: Formula) -> Formula:
            result = z.call(function)
            guards.extend([result] * FUNCTIONS[function].is_partial)
            return result

        def sign(z: Formula) -> int:
            nonlocal switches
            switches |= bool(z.variables)
            return self._sign(z)

        match entry:
            case ("x",):
                result = X
            case ("unknown", index):
                result = variable("jet", index, 0)
            case ("free", index):
                result = variable("free", index)
            case ("constant", slot, _):
                result = _constant(values[slot])
            case ("combination", slot, *_):
                result = sum(
                    (_constant(values[slot + k]) * z for k, z in enumerate(formulas)), ZERO
                )
            case ("power", _, exponent):
                result = _power(call, formulas[0], exact(exponent))
            case ("call", np.where, *_):  # Only the branch that is taken needs to be defined.
                taken = parts[1 if sign(formulas[0]) else 2]
                result, guards = taken.formula, [*parts[0].guards, *taken.guards]
            case ("call", function, *_) if _name(function) in _SMOOTH:
                result = _SMOOTH[_name(function)](call, *formulas)
            case ("call", function, *_) if _name(function) in _SWITCHING:
                result = _SWITCHING[_name(function)](sign, *formulas)
            case ("call", function, *_):
                raise refusal(
                    "it has no enclosure of the function "
                    f"{getattr(function, '__name__', function)}. Write it with arithmetic, powers "
                    "and the elementary functions."
                )
            case ("dt", _):  # A solution is steady.
                result = ZERO
            case ("diff", _) if switches:
                return Term(_differentiated(self._add("flux", parts[0])))
            case ("diff", _):
                result = _differentiated(formulas[0])
            case ("at", _, point):
                return self._at(parts[0], number(point))
            case ("at", *_):
                raise refusal(
                    "a one-sided value lets an unknown jump at an interface. State the two sides "
                    "as two unknowns on one interval, joined by conditions."
                )
            case ("maximum", _):
                raise refusal(
                    "a max or a min is not smooth. If it is attained at a known point, write the "
                    "value there, as in u(0.5)."
                )
            case ("integral", _):
                return self._at(Term(self._add("integral", parts[0])), self.domain[1])
            case ("operator", _, None, True, _):
                return Term(self._add("integral", parts[0]), (), switches)
            case _:
                raise refusal(
                    "a kernel is known only by its values, so it cannot be enclosed. If it is a "
                    "sum of products a(x)·b(y), write a(x) * (b(u.x) * u).integral()."
                )
        return Term(result, tuple(dict.fromkeys(guards)), switches)

    def _add(self, kind: str, term: Term) -> Formula:
        """Return a new function w with w′ = term and w = 0 at the left end, or with w = term."""
        new = variable("jet", self.unknowns + len(self.added), 0)
        self.added.append((kind, term.formula))
        side = new if kind == "flux" else _differentiated(new)
        self.equations.append(term._replace(formula=side - term.formula))
        if kind == "integral":
            self.conditions.append(self._at(Term(new), self.domain[0]))
        return new

    def _at(self, term: Term, point: Formula) -> Term:
        if term.switches:
            raise refusal(
                "an expression with a jump or a kink in x is evaluated at a point. Write the "
                "coefficient's value there as a number."
            )
        if compare(point, self.domain[0]) < 0 or compare(point, self.domain[1]) > 0:
            raise refusal("an unknown is evaluated outside the domain. Move the point into it.")
        self._side_of(point)
        formulas = (term.formula, *term.guards)
        keys = [key for formula in formulas for key in formula.variables if key[0] == "jet"]
        values = {X.value: point} | {key: variable("at", point, key) for key in keys}
        value, *guards = (substitute(formula, values) for formula in formulas)
        return Term(value, tuple(guards))

    def _sign(self, z: Formula) -> int:
        """Return the sign of z = c₀ + c₁x = c₁·(x − root), inside the piece."""
        if z.variables - {X.value}:
            raise refusal(
                "it switches on an unknown, with abs, np.maximum, np.where or a comparison, and is "
                "not smooth there. If the solution keeps to one side, state that side's formula."
            )
        rate, offset = derivative(z, {X.value: ONE}), substitute(z, {X.value: ZERO})
        if rate.variables:
            raise refusal(
                "a coefficient jumps or kinks where a nonlinear function of x changes sign. Write "
                "the place as a number, as in np.where(x < 0.3, a, b)."
            )
        if rate is ZERO:
            return compare(offset, ZERO)
        return compare(rate, ZERO) * self._side_of(-offset * rate.call("reciprocal"))

    def _side_of(self, point: Formula) -> int:
        """Return the sign of x − point inside the piece."""
        if compare(point, self.left) <= 0:
            return 1
        if compare(point, self.right) >= 0:
            return -1
        raise _NewPoint(point)


def read_pieces(
    equation: Written, bc: Written, domain: tuple[float, float], unknowns: int
) -> list[Piece]:
    """Cut the domain at each point that the problem names, and read the problem on each piece."""
    ends = number(domain[0]), number(domain[1])
    points, pieces = list(ends), list[Piece]()
    while len(pieces) < len(points) - 1:
        piece = Piece(points[len(pieces)], points[len(pieces) + 1], ends, unknowns)
        try:
            equations, conditions = piece.read(equation), piece.read(bc)
        except _NewPoint as cut:
            points = sorted([*points, *cut.args], key=cmp_to_key(compare))
            if len(points) > MOST_POINTS:
                raise refusal(f"it has more than {MOST_POINTS} jumps. Use fewer.") from None
            continue
        piece.equations += equations
        piece.conditions += conditions
        pieces.append(piece)
    return pieces


def compare(a: Formula, b: Formula) -> int:
    """Return the sign of a − b, for two constants."""
    difference = a - b
    if difference.operation == "exact":
        return int(difference.value > 0) - int(difference.value < 0)
    ball = enclose(difference)
    if not ball.is_nonzero:
        raise refusal(
            f"it depends on which of {float(enclose(a).mid)!r} and {float(enclose(b).mid)!r} is "
            "the larger, and rounding hides that. If they are one number, write it the same way "
            "each time."
        )
    return int(np.sign(ball.mid))


def _differentiated(formula: Formula) -> Formula:
    jets = [key for key in formula.variables if key[0] == "jet"]
    rates = {key: variable("jet", key[1], key[2] + 1) for key in jets}
    return derivative(formula, rates | {X.value: ONE})


def _constant(value: Any) -> Formula:
    if np.iscomplexobj(value) or not np.isfinite(value):
        raise refusal(f"it has the constant {value}. Only finite real numbers can be enclosed.")
    return number(float(value))


def _name(function: Any) -> str:
    """Return the name of one of NumPy's own functions, which a user's ufunc could also bear."""
    name = getattr(function, "__name__", "")
    if name == "expit":
        from scipy import special

        return name if function is special.expit else ""
    return name if getattr(np, name, None) is function else ""
