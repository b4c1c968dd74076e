"""The problem as y′ = f(x, y) on each piece, with conditions on y at the pieces' ends.

The states y are the derivatives of each function below its highest; the free parameters; and the
point values and integrals that stand inside the equations. The last two kinds have y′ = 0. A
solution is a continuous y that satisfies the equations inside each piece.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from fextend._proofs.formulas import (
    FUNCTIONS,
    ONE,
    ZERO,
    Formula,
    cancelled,
    derivative,
    enclose,
    in_order,
    substitute,
    variable,
)
from fextend._proofs.reading import Piece, X, refusal

# The signed distance from a singular end.
DISTANCE = variable("distance")
# The work grows as the cube of this.
MOST_STATES = 40


@dataclass(frozen=True)
class Field:
    """A rate for each state, in ("x",) and ("y", i), which holds where the guards are defined."""

    rates: tuple[Formula, ...]
    guards: tuple[Formula, ...]


@dataclass(frozen=True)
class FirstOrder:
    """A field between each two ``points``, and conditions in the variables ("at", point, i).

    With ``damping``, the first point is singular, and on the first piece y′ = f − m·y/(x − x₀).
    The ``inferred`` conditions took a derivative from the field, so they need the ``guards`` too.
    """

    keys: tuple[Any, ...]
    points: tuple[Formula, ...]
    fields: tuple[Field, ...]
    conditions: tuple[Formula, ...]
    guards: tuple[Formula, ...]
    inferred: frozenset[Formula]
    damping: tuple[Formula, ...] = ()

    def reversed(self) -> "FirstOrder":
        """Return the same problem, to be integrated from its other end."""
        return replace(self, points=self.points[::-1], fields=self.fields[::-1])


def first_order(pieces: Sequence[Piece], free: int) -> FirstOrder:
    """Solve the equations for their highest derivatives, and restate the conditions."""
    points = (pieces[0].left, *(piece.right for piece in pieces))
    terms = [term for piece in pieces for term in piece.equations]
    used = _keys(term.formula for term in terms)
    orders = [
        max((key[2] for key in used if key[:2] == ("jet", i)), default=0)
        for i in range(len(pieces[0].equations))
    ]
    if not all(orders):
        raise refusal("an unknown has no derivative in it. Eliminate that unknown.")
    used |= _keys(guard for term in terms for guard in term.guards)
    inner = sorted((k for k in used if k[0] == "at"), key=lambda k: (points.index(k[1]), k[2]))
    keys: list[Any] = [("jet", i, k) for i, order in enumerate(orders) for k in range(order)]
    jets, keys = len(keys), [*keys, *(("free", j) for j in range(free)), *inner]
    if len(keys) > MOST_STATES:
        raise refusal(
            f"its order is {len(keys)}, past the limit of {MOST_STATES}. Use fewer terms."
        )
    states = {key: variable("y", i) for i, key in enumerate(keys)}
    fields = [_field(piece, orders, states) for piece in pieces]
    guards: list[Formula] = []

    def value_at(point: Formula, jet: Any) -> Formula:
        if jet in states:
            return variable("at", point, keys.index(jet))
        place, below = points.index(point), ("jet", jet[1], jet[2] - 1)
        beside = set(fields[max(place - 1, 0) : place + 1])
        if below not in states or len(beside) > 1:
            raise refusal("it has a point value of a derivative that the equations do not give.")
        here = {("y", i): variable("at", point, i) for i in range(len(keys))} | {X.value: point}
        field = beside.pop()
        for guard in (substitute(guard, here) for guard in field.guards):
            if guard.variables:
                guards.append(guard)
            elif not enclose(guard).is_defined:
                raise refusal(
                    "it has a highest derivative at a point where the equation is singular. Put in "
                    "the value that the equation's limit gives there."
                )
        return substitute(field.rates[keys.index(below)], here)

    def restated(formula: Formula) -> Formula:
        """A constant state is the same at all points, so it is taken beside the other values."""
        ats = [key for key in formula.variables if key[0] == "at" and isinstance(key[2], tuple)]
        point = points[max((points.index(key[1]) for key in ats), default=0)]
        values = {key: variable("at", point, i) for i, key in enumerate(keys) if key[0] == "free"}
        return substitute(formula, values | {key: value_at(*key[1:]) for key in ats})

    guards += [restated(guard) for term in pieces[0].conditions for guard in term.guards]
    own = [variable("at", key[1], i) - variable(*key) for i, key in enumerate(inner, jets + free)]
    conditions, inferred = [], set()
    for formula in (*(term.formula for term in pieces[0].conditions), *own):
        count = len(guards)
        conditions.append(restated(formula))
        inferred.update(conditions[-1:] * (len(guards) > count))
    parts = tuple(keys), points, tuple(fields), tuple(conditions), tuple(guards)
    system = FirstOrder(*parts, frozenset(inferred))
    system = _regularised(system) or _regularised(system.reversed()) or system
    if len(system.conditions) != len(keys):
        raise refusal(
            f"as a first-order system it has {len(keys)} states but {len(system.conditions)} "
            "conditions. State exactly as many as its order and its free parameters need. An "
            "eigenfunction needs one for its size, such as u.diff()(0) - 1."
        )
    return system


def solved_for(key: Any, formula: Formula) -> tuple[Formula, Formula] | None:
    """If a formula is a·z + b in one variable z, return its zero −b/a and the guard 1/a."""
    for part in in_order([formula]):
        count = sum(key in operand.variables for operand in part.operands)
        if part.operation != "add" and count > (part.operation == "multiply"):
            return None
    if (pivot := derivative(formula, {key: ONE})) is ZERO:
        return None
    guard = pivot.call("reciprocal")
    return -substitute(formula, {key: ZERO}) * guard, guard


def _field(piece: Piece, orders: Sequence[int], states: Mapping[Any, Formula]) -> Field:
    """Eliminate the highest derivatives one by one. Each pivot becomes a guard."""
    equations = [term.formula for term in piece.equations]
    guards = [guard for term in piece.equations for guard in term.guards]
    tops = [("jet", i, order) for i, order in enumerate(orders)]
    known: dict[Any, Formula] = {}
    while equations:
        choices = [
            (len(equation.variables.intersection(tops)), bool(found[1].variables), row, top, found)
            for row, equation in enumerate(equations)
            for top in tops
            if top in equation.variables and (found := solved_for(top, equation))
        ]
        if not choices:
            raise refusal(
                "its equations cannot be solved for their highest derivatives by division alone. "
                "Write each as u.diff(k) - f(x, lower derivatives)."
            )
        *_, row, top, (value, guard) = min(choices, key=lambda choice: choice[:4])
        equations = [substitute(e, {top: value}) for k, e in enumerate(equations) if k != row]
        known = {key: substitute(old, {top: value}) for key, old in known.items()} | {top: value}
        guards.append(guard)
    guards = [substitute(guard, known) for guard in guards]
    if not _keys(guards) <= {X.value, *states}:
        raise refusal("its highest derivative cancels out. Leave out the terms that do.")
    above = [("jet", key[1], key[2] + 1) if key[0] == "jet" else None for key in states]
    rates = [known.get(key, variable(*key)) if key else ZERO for key in above]
    return Field(*(tuple(substitute(f, states) for f in group) for group in (rates, guards)))


def _regularised(system: FirstOrder) -> FirstOrder | None:
    """If the field has a pole at the first point, write it as y′ = f − m·y/d, with d = x − x₀.

    Each m is a constant: 0, or positive. Where it is positive, (dᵐy)′ = dᵐf, so y is bounded only
    if y(x₀) = 0. That condition is added, in place of the user's if it was stated.
    """
    start, field = system.points[0], system.fields[0]
    divisors = [guard.operands[0] for guard in field.guards if guard.operation == "reciprocal"]
    if not any(substitute(divisor, {X.value: start}) is ZERO for divisor in divisors):
        return None
    expansions = _laurent([*field.rates, *field.guards], start)
    rates, damping = [], []
    for i, rate in enumerate(field.rates):
        terms, residue = expansions[rate], expansions[rate].get(-1, ZERO)
        m = cancelled(-derivative(residue, {("y", i): ONE}))
        zero = solved_for(("y", i), residue)
        is_damped = zero and zero[0] is ZERO and not m.variables and enclose(m).low > 0
        if min(terms, default=0) < -1 or not (residue is ZERO or is_damped):
            raise _too_singular()
        rates.append(sum((c * DISTANCE**p for p, c in terms.items() if p >= 0), ZERO))
        damping.append(m)
    guards = [c for guard in field.guards for c in expansions[guard].values()]
    needed = [variable("at", start, i) for i, m in enumerate(damping) if m is not ZERO]

    def is_needed(condition: Formula) -> bool:
        zeros = [solved_for(v.value, condition) for v in needed if condition.variables == {v.value}]
        return any(z and z[0] is ZERO and enclose(z[1]).is_defined for z in zeros)

    return replace(
        system,
        fields=(Field(tuple(rates), tuple(guards)), *system.fields[1:]),
        conditions=(*(c for c in system.conditions if not is_needed(c)), *needed),
        damping=tuple(damping),
    )


def _laurent(formulas: Sequence[Formula], start: Formula) -> dict[Formula, dict[int, Formula]]:
    """Write each formula as a finite sum Σ cₚ·dᵖ, equal to it for d ≠ 0.

    1/(dᵖ·g) becomes d⁻ᵖ·(1/g). Any other function may have no negative power in its argument.
    """
    sums: dict[Formula, dict[int, Formula]] = {}
    for part in in_order(formulas):
        operands = [sums[operand] for operand in part.operands]
        if part is X or X.value not in part.variables:
            pairs = [(0, start), (1, ONE)] if part is X else [(0, part)]
        elif part.operation in FUNCTIONS:
            lowest = min(operands[0], default=0)
            if lowest < 0 and part.operation != "reciprocal":
                raise _too_singular()
            lowest *= part.operation == "reciprocal"
            argument = sum((c * DISTANCE ** (p - lowest) for p, c in operands[0].items()), ZERO)
            pairs = [(-lowest, argument.call(part.operation))]
        elif part.operation == "add":
            pairs = [*operands[0].items(), *operands[1].items()]
        else:
            pairs = [(p + q, a * b) for p, a in operands[0].items() for q, b in operands[1].items()]
        total: dict[int, Formula] = {}
        for power, coefficient in pairs:
            total[power] = total.get(power, ZERO) + coefficient
        sums[part] = {power: c for power, c in total.items() if c is not ZERO}
    return sums


def _too_singular() -> ValueError:
    return refusal(
        "an end is singular, and not in the way of u'' + m u'/r with a constant m > 0, which is "
        "the kind that is covered. Factor the singular behaviour out of the unknown."
    )


def _keys(formulas: Iterable[Formula]) -> set[Any]:
    return set().union(*(formula.variables for formula in formulas))
