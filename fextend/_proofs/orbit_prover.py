"""The proof that equilibria and periodic orbits exist, through the BVPs that they solve."""

from typing import Any

import numpy as np

from fextend._orbits.dynamics import plain_solution
from fextend._orbits.solve import read_region
from fextend._proofs import comparison
from fextend._proofs.findings import Findings
from fextend._proofs.flow import Ode
from fextend._proofs.notation import equations, numeral
from fextend._proofs.prover import Prover, Resources
from fextend._proofs.reading import X, refusal
from fextend._proofs.subject import Candidate, Subject, Witness
from fextend._results.orbit import Form, Orbit
from fextend._results.solution import Solution
from fextend._statement.periodic import Periodic
from fextend._statement.written import as_written

# A derivative that varies by less than this may be constant, and then cannot pin the phase.
NOISE = 1e-7


class OrbitProver(Prover):
    """An orbit of period T solves a BVP in t/T, in which an autonomous orbit's phase is pinned."""

    def __init__(self, problem: Periodic, within: Any, resources: Resources) -> None:
        self.region, problem = read_region(problem, within), _with_named_period(problem)
        self.problem, self.resources = problem, resources
        # This refuses at once what cannot be covered. The BVPs of all orbits have the same rows.
        self._rows = self._subject(problem._bvp(Form(1))).rows
        written = as_written(problem._ode)[0]
        if written.structure.entries.count(("x",)) > 1:  # The first is the argument t.
            raise refusal(f"it has u.x for the time. Write {problem.variable} instead.")
        t, names = problem.variable, ", ".join(problem.unknowns)
        lines = [f"    {line}" for line in equations(written, problem._ode)]
        closeness = (
            f"that differs from the computed one by at most the radius, in {names} at every "
        )
        if problem.period is None:
            nouns = ("equilibrium or periodic orbit", "equilibria and orbits")
            closeness += (
                "share of the period, and in the period, which need not be the least. An orbit is "
                "isolated among those of nearby period, and an equilibrium among equilibria"
            )
        else:
            period = numeral(problem._forcing_period(problem.parameters))
            nouns = ("solution", "solutions")
            closeness += (
                f"share of its period, a whole multiple of about {period}, and that ends in the "
                "state in which it begins. It is periodic if the equation has exactly that period "
                f"in {t}"
            )
        self.findings = Findings("\n".join(["Consider", *lines]), closeness, nouns)
        if within is not None:
            self.findings.remarks.append("That there is no other orbit is beyond this proof.")

    def run(self, given: list[Solution] | None) -> None:
        """Prove what can be proved about the given orbits, or about those that a search finds."""
        findings = self.findings
        findings.solutions += (
            self._search(self.problem, within=self.region) if given is None else given
        )
        self._witness(map(self._case, self._orbits))

    def conclusion(self) -> Findings:
        """Show that the orbits move, and that no two are the same at any shift in time."""
        findings, orbits = self.findings, self._orbits
        for k, true in self._proved.items():
            is_cycle = self.problem.period is None and orbits[k].period is not None
            if is_cycle and not comparison.moves(true, self._rows):
                findings.witnesses[k] = Witness(reason="it may be an equilibrium")
        proved = self._proved
        resting = [k for k in proved if orbits[k].period is None]
        moving = [k for k in proved if orbits[k].period is not None]
        cycles = None if self.problem.period is None else [orbits[k]._form.cycles for k in moving]
        same = comparison.same_orbits([proved[k] for k in moving], self._rows, cycles)
        findings.duplicates = [(moving[j], moving[k]) for j, k in same] + [
            (resting[j], resting[k]) for j, k in comparison.duplicates([proved[k] for k in resting])
        ]
        return findings

    @property
    def _orbits(self) -> list[Orbit]:
        return [each for each in self.findings.solutions if isinstance(each, Orbit)]

    def _case(self, orbit: Orbit) -> tuple[Ode, Candidate]:
        problem, solution = self.problem, plain_solution(self.problem, orbit)
        if problem.period is not None and orbit.period is None:
            raise ValueError(
                "A forced problem has no equilibrium. Pass its own orbits, from fx.solve."
            )
        if orbit.period is None or problem.period is not None:
            subject = self._subject(problem._bvp(orbit._form))
            return subject.ode, subject.candidate(solution)
        # The phase is pinned by the derivative that moves fastest at the start, for its size.
        s, choices = np.linspace(0, 1, 65), []
        for row, order in enumerate(problem._orders):
            for k in range(order):
                own = solution._curves.select(slice(row, row + 1)).diff(k)
                values, slope = own(s)[0], own.diff()(s[:1])[0, 0]
                size = np.ptp(values) + NOISE * (1 + abs(values).max())
                choices.append((abs(slope) / size, row, k, float(values[0])))
        subject = self._subject(problem._pinned_bvp(orbit._form, *max(choices)[1:]))
        return subject.ode, subject.candidate(solution)

    def _subject(self, bvp: Any) -> Subject:
        """Translate one of the BVPs. A solution of it repeats only if the equation does."""
        subject, t = Subject.of(bvp), self.problem.variable
        terms = subject.pieces[0].equations
        if any(term.switches for term in terms):
            raise refusal(f"it switches at some {t}, so it does not repeat. Use a smooth forcing.")
        formulas = [
            f for term in terms[-len(bvp._components) :] for f in (term.formula, *term.guards)
        ]
        if self.problem.period is None and any(X.value in f.variables for f in formulas):
            raise refusal(f"it contains {t}, but has no period. Give the forcing's.")
        return subject


def _with_named_period(problem: Periodic) -> Periodic:
    """Make a fixed period a parameter, so that its multiples and its inverse are not rounded."""
    if problem.period is None or (
        problem._period and any(map(problem._period.takes, problem.parameters))
    ):
        return problem
    parameters = {**problem.parameters, "_forcing": problem._forcing_period(problem.parameters)}
    options: dict[str, Any] = {"period": lambda _forcing: _forcing, "parameters": parameters}
    return Periodic(problem.equation, **problem._options | options)
