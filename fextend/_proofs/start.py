"""The conditions at the first point, solved for as many states as they determine."""

from dataclasses import dataclass

from fextend._proofs.first_order import FirstOrder, solved_for
from fextend._proofs.formulas import FUNCTIONS, Formula, enclose, in_order, substitute, variable
from fextend._proofs.reading import refusal
from fextend._proofs.taylor import Tape


@dataclass(frozen=True)
class Start:
    """Every solution starts at y = states(θ), where θ are its own states numbered ``free``."""

    free: tuple[int, ...]
    states: Tape

    @classmethod
    def of(cls, system: FirstOrder) -> "Start":
        """Eliminate a state with each condition a·y + b = 0 in which a is a constant other than 0.

        Higher derivatives go first, since their bounds are the wider. A condition that is not used
        here is still tested with all the others.
        """
        keys = [("at", system.points[0], i) for i in range(len(system.keys))]
        stated = [c for c in system.conditions if c not in system.inferred]
        known: dict[object, Formula] = {}
        settled: set[object] = set()
        for condition in sorted(stated, key=lambda c: (_is_partial(c), len(c.variables))):
            if _is_partial(condition) and not condition.variables.isdisjoint(settled):
                continue  # A value put into it might erase a term that is 0/0.
            condition = substitute(condition, known)
            for key in reversed(keys) if condition.variables <= set(keys) else ():
                found = solved_for(key, condition)
                if found and not found[1].variables and enclose(found[1]).is_defined:
                    known = {k: substitute(old, {key: found[0]}) for k, old in known.items()}
                    known[key] = found[0]
                    settled |= condition.variables if _is_partial(condition) else {key}
                    break
        for guard in (substitute(guard, known) for guard in system.guards):
            if not (guard.variables or enclose(guard).is_defined):
                raise refusal(
                    "a condition divides by zero, or leaves a function's domain, at its point. If "
                    "it is meant as a limit, write that limit out."
                )
        free = tuple(i for i, key in enumerate(keys) if key not in known)
        thetas = {keys[i]: variable("y", j) for j, i in enumerate(free)}
        return cls(free, Tape([substitute(known.get(k, variable(*k)), thetas) for k in keys]))


def _is_partial(formula: Formula) -> bool:
    calls = (part for part in in_order([formula]) if part.operation in FUNCTIONS and part.variables)
    return any(FUNCTIONS[call.operation].is_partial for call in calls)
