"""What has been proved so far, and the words that say exactly that much."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from fextend._proofs.notation import numeral
from fextend._proofs.subject import Witness
from fextend._results.proof import Exclusion, Proof
from fextend._results.solution import Solution

ASSUMPTIONS = (
    "The proof is computer-assisted: Taylor series with enclosed remainders in ball arithmetic, "
    "and an interval Newton test of multiple shooting. It assumes IEEE 754 rounding of +, -, *, / "
    "and sqrt, and that this program is correct. The constants are those printed. One that is not "
    "a binary fraction may be any real number within one unit in the last place of its double, "
    "the same wherever it occurs."
)


@dataclass
class Findings:
    """The claims that are established. ``duplicates`` is None until the solutions are compared.

    ``inside`` is the number of solutions in the region, if that is known exactly.
    """

    statement: str
    closeness: str
    nouns: tuple[str, str] = ("solution", "solutions")
    region: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    solutions: list[Solution] = field(default_factory=list)
    witnesses: list[Witness] = field(default_factory=list)
    duplicates: Sequence[tuple[int, int]] | None = None
    outside: set[int] = field(default_factory=set)
    inside: int | None = None
    exclusion: Exclusion | None = None
    is_searched: bool = False
    remarks: list[str] = field(default_factory=list)

    def proof(self, halt: str, seconds: float) -> Proof:
        """Return the result. ``halt`` says why the work was cut short, if it was."""
        untried = len(self.solutions) - len(self.witnesses)
        witnesses = self.witnesses + [Witness(reason=halt)] * untried
        notes = [w.reason and f"not proved: {w.reason}" for w in witnesses]
        for k in self.outside:
            notes[k] = "outside the region"
        for j, k in self.duplicates or ():
            notes[k] = f"may be the same as {j}"
        proved = sum(w.enclosure is not None for w in witnesses)
        is_distinct = proved < 2 or self.duplicates == []
        complete = self.exclusion is not None and not len(self.exclusion.open)
        claims = self._claims(proved, is_distinct, complete)
        is_empty = self.is_searched and not (self.solutions or complete)
        gaps = self._gaps(proved, is_distinct, halt) + ["The search found nothing."] * is_empty
        return Proof(
            solutions=tuple(self.solutions),
            radii=np.array([w.radius for w in witnesses], float),
            exists=proved == len(witnesses) and is_distinct and not is_empty,
            complete=complete,
            theorem=f"Theorem. {self.statement}\n{claims}" if claims else "",
            message=" ".join(gaps + self.remarks),
            seconds=seconds,
            _notes=tuple(notes),
            _assumptions=ASSUMPTIONS * bool(claims),
            _exclusion=self.exclusion,
        )

    def _claims(self, proved: int, is_distinct: bool, complete: bool) -> str:
        (one, many), where = self.nouns, self._where()
        which = "each row below" if proved == len(self.solutions) else "each row with a radius"
        claims = []
        if complete and (self.inside == 0 or not proved):
            claims.append(f"There is no {one} with {where}.")
        elif complete and self.inside is not None and is_distinct:
            count = (
                f"is exactly one {one}" if self.inside == 1 else f"are exactly {self.inside} {many}"
            )
            claims.append(f"There {count} with {where}.")
        if proved:
            claims.append(f"For {which} there is an isolated {one} {self.closeness}.")
            claims += [f"These {proved} {many} are distinct."] * (is_distinct and proved > 1)
        if complete and proved and self.inside != 0:
            claims.append(f"Every {one} with {where} is among them.")
            if self.inside is None:
                claims.append(f"So that region holds at most {proved - len(self.outside)}.")
        return " ".join(claims)

    def _gaps(self, proved: int, is_distinct: bool, halt: str) -> list[str]:
        gaps = [f"The work is unfinished: {halt}."] * bool(halt)
        if missing := len(self.solutions) - proved:
            gaps.append(f"Existence is not proved for {missing} of {len(self.solutions)}.")
        if not is_distinct:
            gaps.append(f"The {self.nouns[1]} are not proved to be distinct.")
        if self.exclusion is not None and len(self.exclusion.open):
            gaps.append(f"Other solutions with {self._where()} are not ruled out {self.exclusion}.")
        return gaps

    def _where(self) -> str:
        ranges = []
        for key, (low, high) in self.region.items():
            above = f"{numeral(low)} <= " if low > -np.inf else ""
            below = f" <= {numeral(high)}" if high < np.inf else ""
            if above or below:
                ranges.append(above + key + below)
        return " and ".join(ranges) or "any values"
