"""The proof for a boundary value problem: existence, distinctness, and then no other."""

import warnings
from typing import Any

import numpy as np

from fextend._proofs import comparison
from fextend._proofs.balls import Ball, join
from fextend._proofs.campaign import Campaign, merged
from fextend._proofs.existence import Enclosure
from fextend._proofs.findings import Findings
from fextend._proofs.formulas import enclose
from fextend._proofs.limits import limits_of, valid_within
from fextend._proofs.notation import equations, numeral
from fextend._proofs.prover import Prover, Resources
from fextend._proofs.subject import Subject, witness
from fextend._region import Region
from fextend._results.proof import Exclusion
from fextend._results.solution import Solution
from fextend._results.solutions import AccuracyWarning
from fextend._statement.bvp import BVP
from fextend._types import Array

# The number of boxes grows exponentially with the free values.
MOST_FREE = 3
# A solution that is not listed is reported in a box of this share of its states' sizes.
MARGIN = 1e-7


class BoundaryProver(Prover):
    """With a region, it has a ``campaign`` to exclude all other solutions."""

    def __init__(self, problem: BVP, within: Any, resources: Resources) -> None:
        self.problem, self.resources = problem, resources
        self.region, self.subject = Region.read(within, problem), Subject.of(problem)
        x, (start, end) = problem.variable, map(numeral, problem.domain)
        lines = [f"    {line}" for w in self.subject.written for line in equations(w, problem)]
        names = ", ".join([*problem.unknowns, *problem.free_parameters])
        self.findings = Findings(
            "\n".join([f"Consider, for {start} <= {x} <= {end},", *lines]),
            f"that differs from the computed one by at most the radius, in {names} at every {x}",
            region=self.region.ranges,
        )
        self.campaign = self._campaign() if within is not None else None

    def run(self, given: list[Solution] | None) -> None:
        """Prove what can be proved of the given solutions, or of those that a search finds."""
        findings, subject, (pool, deadline, bar, *_) = self.findings, self.subject, self.resources
        findings.solutions += (
            self._search(self.problem, within=self.region) if given is None else given
        )
        self._witness((subject.ode, subject.candidate(s)) for s in findings.solutions)
        if self.campaign is not None:
            proved = list(self._proved.values())
            repeated = {k for _, k in comparison.duplicates(proved)}
            self.campaign.known += [each for k, each in enumerate(proved) if k not in repeated]
            with deadline.enforced():
                adopt = self._adopted if given is None else lambda found: found
                self.campaign.run(adopt, pool, deadline, bar)
            if given is None:
                self._prune(self.campaign)

    def _prune(self, campaign: Campaign) -> None:
        """Drop what was listed outside the region, and what a complete proof did not need."""
        findings, is_complete = self.findings, not (len(campaign.open) or self._unlisted())
        kept = [
            (solution, w)
            for solution, w in zip(findings.solutions, findings.witnesses, strict=True)
            if not (
                comparison.is_outside(w.enclosure, *campaign.limits) if w.enclosure else is_complete
            )
        ]
        findings.solutions, findings.witnesses = [s for s, _ in kept], [w for _, w in kept]

    def conclusion(self) -> Findings:
        """Compare the true solutions with each other and with the region."""
        findings, proved = self.findings, self._proved
        places = list(proved)
        findings.duplicates = [
            (places[j], places[k]) for j, k in comparison.duplicates([*proved.values()])
        ]
        if (campaign := self.campaign) is None:
            return findings
        findings.outside = {k for k in proved if comparison.is_outside(proved[k], *campaign.limits)}
        others = [proved[k] for k in proved if k not in findings.outside]
        if all(map(self._is_inside, others)):
            findings.inside = len(others)
        if len(campaign.open) and campaign.cause:
            findings.remarks.append(f"The cause is that {campaign.cause}.")
        system = self.subject.system
        if len(campaign.open) and valid_within(system, *campaign.limits) != system:
            findings.remarks.append(
                "The region may hold a pole, or reach outside a function's domain. If so, narrow "
                "it."
            )
        if unlisted := self._unlisted():
            findings.remarks.append(
                f"The undecided boxes hold {len(unlisted)} more solutions, perhaps in the "
                "region."
                + " To have them listed, leave out the argument solutions."
                * (not findings.is_searched)
            )
        findings.exclusion = self._exclusion(campaign, unlisted, others)
        return findings

    def _range(self, key: Any) -> tuple[float, float]:
        """Return the user's range for a state or a derivative."""
        if key[0] == "at":
            return -np.inf, np.inf
        return self.region.limits(key[1], key[2] if key[0] == "jet" else None)

    def _is_users(self, key: Any) -> bool:
        """Whether ``within`` can name a state."""
        return bool(
            key[0] == "free" or (key[0] == "jet" and key[1] < len(self.problem._components))
        )

    def _name(self, key: Any) -> str:
        components = self.problem._components
        if key[0] == "free":
            return list(self.problem.free_parameters)[int(key[1])]
        if key[0] == "jet" and key[1] < len(components):
            return components[int(key[1])] + "'" * int(key[2])
        if key[0] == "at" and key[2][1] < len(components):
            return f"the value of {self._name(key[2])} at {float(enclose(key[1]).mid):g}"
        added = self.subject.pieces[0].added
        row = (key if key[0] == "jet" else key[2])[1] - len(components)
        kind = added[row][0]
        return f"{kind} {[each for each, _ in added[: row + 1]].count(kind)}"

    def _campaign(self) -> Campaign:
        system, start = self.subject.system, self.subject.start
        names = [self._name(system.keys[i]) for i in start.free]
        if len(names) > MOST_FREE:
            raise ValueError(
                f"The conditions leave {len(names)} values free at either end "
                f"({', '.join(names)}), and a proof that there is no other solution covers at most "
                f"{MOST_FREE}. Leave out within, to prove that the solutions exist."
            )
        low, high = limits = limits_of(system, start, self._range)
        is_wide = ~np.isfinite(high - low)
        if is_wide[list(start.free)].any() and (low <= high).all():
            keys = [key for key, wide in zip(system.keys, is_wide, strict=True) if wide]
            wanted = [self._name(key) for key in keys if self._is_users(key)]
            remedy = "Bound the derivatives too. "
            if wanted:
                verb = "Make both ends finite" if wanted[0] in self.region.ranges else "Add one"
                remedy = f'{verb} in within, as in "{wanted[0]}": (-100, 100). '
            raise ValueError(
                "A proof that there is no other solution needs a finite range for each free "
                f"initial value ({', '.join(names)}), and none follows from the equation in this "
                "region. "
                + remedy
                + "The region must also avoid poles, and stay inside each function's domain."
            )
        return Campaign.of(system, self.subject.ode, start, limits)

    def _adopted(self, found: Enclosure) -> Enclosure:
        """List a solution that the search missed, and return the true one that is then listed."""
        assert self.campaign is not None
        subject, ode = self.subject, self.subject.ode
        if comparison.is_outside(found, *self.campaign.limits):
            return found
        free = zip(
            self.problem.free_parameters, found.series.mid[0, subject.free_rows, 0], strict=True
        )

        def guess(x: Array) -> Array:
            return found(np.clip(ode.sense * x, *ode.marks[[0, -1]])).mid[subject.rows]

        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            problem = self.problem.with_parameters(**dict(free))
            refined = self._search(problem, guess=guess, max_solutions=1, workers=1, progress=False)
        for solution in refined:
            result = witness(ode, subject.candidate(solution), self.resources.deadline)
            if result.enclosure and not result.enclosure.differs_from(found):
                self.findings.solutions.append(solution)
                self.findings.witnesses.append(result)
                return result.enclosure
        return found

    def _unlisted(self) -> list[Enclosure]:
        """Return the known solutions that are not listed, and may be in the region."""
        assert self.campaign is not None
        listed, limits = self._proved.values(), self.campaign.limits
        unlisted = (e for e in self.campaign.known if not any(e is each for each in listed))
        return [each for each in unlisted if not comparison.is_outside(each, *limits)]

    def _is_inside(self, solution: Enclosure) -> bool:
        """Whether a true solution is certainly in the region, whose ends are narrowed by an ulp."""
        keys = self.subject.system.keys
        own = {
            ("free", b.row) if b.order is None else ("jet", b.row, b.order)
            for b in self.region.bounds
        }
        low, high = np.array([*map(self._range, keys)]).T
        low, high = np.nextafter(low, np.inf), np.nextafter(high, -np.inf)
        return own <= set(keys) and comparison.is_inside(solution, low, high)

    def _exclusion(
        self, campaign: Campaign, unlisted: list[Enclosure], proved: list[Enclosure]
    ) -> Exclusion:
        ode, free = self.subject.ode, list(self.subject.start.free)
        boxes = []
        for each in unlisted:
            margin = Ball(np.zeros(ode.size), MARGIN * abs(each.series.mid[0]).max(axis=1))
            boxes.append((each.series[0, :, 0] + margin)[None, free])
        dropped, depths = campaign.dropped[:, :-1], campaign.dropped[:, -1]
        first, last = ode.sense * ode.marks[[0, -1]] + 0.0
        return Exclusion(
            tuple(self._name(self.subject.system.keys[i]) for i in free),
            self.problem.variable,
            (float(first), float(last)),
            np.array(campaign.limits)[:, free],
            np.stack(merged(join([campaign.open, *boxes])).ends, axis=1),
            dropped.reshape(len(dropped), 2, len(free)),
            ode.sense * depths,
            np.reshape([each.series.mid[0, free, 0] for each in proved], (len(proved), len(free))),
        )
