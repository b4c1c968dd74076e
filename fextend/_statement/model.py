"""A problem's compiled program, together with its numbers and coefficients."""

import copy
import math
from collections.abc import Mapping
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from fextend._statement.calls import Call, RecordedCall
from fextend._statement.edges import Edges, find_edges
from fextend._statement.faithfulness import check_faithful
from fextend._statement.integral_kernels import is_same_kernel, sample_kernel
from fextend._statement.linearity import Eigenproblem, eigenproblem
from fextend._statement.outline import outline
from fextend._statement.sampling import find_span
from fextend._statement.statement import Statement
from fextend._symbolic.graph import Leaf
from fextend._symbolic.kernel import Kernel
from fextend._symbolic.lowering import IntegralKernel
from fextend._symbolic.program import Program, compile_program, eigenvalue_term
from fextend._symbolic.switches import WIDTH
from fextend._types import EPSILON, Array

# The user's functions are first called at a prime number of points, which is unlikely to be the
# length of one of their own arrays. The first that is far from every vector's size is taken.
TRIAL_COUNTS = (13, 37, 101, 211)


class Model:
    """Evaluates a problem's rows and their derivatives.

    The kernels of ``program`` take a dictionary of inputs: ``constants``, the result of
    ``functions_of_x``, and the values of the unknown leaves.
    """

    _sharp: "Model"  # What a smoothed model was made from.

    def __init__(
        self, problem: Statement, parameters: Mapping[str, Any] | None = None, check: bool = False
    ) -> None:
        self.parameters = {**problem.parameters, **(parameters or {})}
        self.problem = problem = problem._moved(self.parameters)
        self.is_complex = problem.dtype is complex
        free, sizes = (
            tuple(problem.free_parameters),
            tuple(map(problem.sizes.get, problem.unknowns)),
        )
        self.components = len(problem._components)
        x = _trial_grid(*problem.domain, sizes)
        calls = [
            RecordedCall.of(Call(c, sizes, self.parameters, free, problem.domain), x)
            for c in problem._callers
        ]
        self._equation, self._bc = calls
        if check:
            _check_calls(calls, problem)
        equation, bc = (recorded.structure for recorded in calls)
        self._use(compile_program(equation, bc, problem._components, len(free), self.is_complex))
        self.stated_conditions = len(bc.outputs)
        self.constants: dict[Leaf, Any] = {}
        for recorded in calls:
            side, values = recorded.call.caller.label, recorded.recording.values
            for entry in recorded.recording.entries:
                if entry[0] == "constant":
                    self.constants["constant", side, entry[1]] = values[entry[1]]
                elif entry[0] == "matmul":
                    slots = range(entry[2], entry[2] + len(entry[5]))
                    self.constants.update({("constant", side, k): values[k] for k in slots})
                elif entry[0] == "opaque":
                    self.constants["function", side, entry[1]] = partial(recorded.opaque, entry[1])

    def _use(self, program: Program) -> None:
        self.program = program
        leaves = {leaf[1] if leaf[0] == "at" else leaf for leaf in self.program.leaves}
        self._coefficients = [leaf for leaf in leaves if leaf[0] == "coefficient"]
        self.is_autonomous = not self._coefficients and ("x",) not in leaves
        self.is_autonomous &= not program.operators

    def __reduce__(self) -> tuple[Any, ...]:
        if WIDTH in self.constants:
            return Model.smoothed, (self._sharp, self.constants[WIDTH])
        return Model, (self.problem, self.parameters)

    def smoothed(self, width: float) -> "Model":
        """Return the model with each jump spread over a share of its argument's range."""
        twin = self._twin(self.program.smoothed)
        twin.constants, twin._sharp = self.constants | {WIDTH: width}, self
        return twin

    @cached_property
    def frozen(self) -> "Model":
        """The model that takes the sides of its switches from a mesh."""
        is_smooth = self.program.switching is None or self.program.is_frozen
        return self if is_smooth else self._twin(self.program.frozen)

    def _twin(self, program: Program) -> "Model":
        twin = copy.copy(self)
        twin._edges = self._edges
        for derived in ("frozen", "growth_terms"):
            vars(twin).pop(derived, None)
        twin._use(program)
        return twin

    @cached_property
    def eigenproblem(self) -> Eigenproblem | None:
        """What kind of linear eigenvalue problem this is, if it is one."""
        if len(self.problem.free_parameters) != 1:
            return None
        return eigenproblem(self._equation, self._bc, self.is_complex)

    @cached_property
    def growth_terms(self) -> tuple["Model", ...]:
        """For σ, σ², …, a model whose Jacobian is that term of the linearisation on exp(σt).

        Each has this model's rows and unknowns, and this model gives the term without σ.
        """
        return tuple(map(self._twin, self.program.growth_terms))

    def latent_steps(self) -> tuple["Model", Kernel]:
        """Return ``Program.latent_steps``, with a model for its program."""
        program, kernel = self.program.latent_steps
        return self._twin(program), kernel

    @cached_property
    def eigenvalue_terms(self) -> tuple["Model", ...]:
        """For 1, λ, λ², …, that term of an eigenvalue problem, with no amplitude condition."""
        assert self.eigenproblem
        place, width = self.eigenproblem.amplitude, 2 if self.is_complex else 1
        without = range(0) if place is None else range(width * place, width * (place + 1))
        return tuple(
            self._twin(eigenvalue_term(self.program, p, without, self.is_complex))
            for p in range(self.eigenproblem.degree + 1)
        )

    def __copy__(self) -> "Model":
        twin = object.__new__(Model)
        vars(twin).update(vars(self))
        return twin

    @property
    def breakpoints(self) -> tuple[float, ...]:
        """The edges that an accurate mesh needs: interfaces, jumps, kinks and thin features."""
        return self._edges.breakpoints

    @cached_property
    def outline(self) -> tuple[float, ...]:
        """The breakpoints that a search needs, which are few even for a long table."""
        with_slopes = any(leaf[2] for leaf in self._coefficients)
        return outline(self._edges, self._equation.functions_of_x, with_slopes)

    @property
    def remarks(self) -> tuple[str, ...]:
        """Sentences for a result's message, on what may have gone unseen in the statement."""
        return self._edges.remarks

    @cached_property
    def _edges(self) -> Edges:
        domain, stated = self.problem.domain, self.problem.breakpoints
        sided = [leaf[2] for leaf in self.program.leaves if leaf[0] == "at" and leaf[3:]]
        if self.is_autonomous:
            return Edges(tuple(sorted({*sided, *stated})))
        return find_edges(self._equation, self._bc, domain, sided, stated)

    @cached_property
    def features(self) -> list[float]:
        """The span of an infinite domain in which coefficients have bumps or steps, if any."""
        if not self._coefficients:
            return []
        try:
            return find_span(self._equation.functions_of_x, self.problem.domain, self._edges.sites)
        except ValueError:  # A table may not reach as far as infinity.
            return []

    def real_parts(self, values: Any) -> Array:
        """Return the user's unknowns as the program's: a complex row becomes two real ones."""
        array = np.asarray(values)
        if not self.is_complex:
            return array.astype(float)
        return np.stack([array.real, array.imag], axis=1).reshape(2 * len(array), *array.shape[1:])

    def joined_parts(self, parts: Array) -> Array:
        """Undo ``real_parts``."""
        return parts[::2] + 1j * parts[1::2] if self.is_complex else parts

    @property
    def free_starts(self) -> Array:
        """The real parts of the free parameters' starting values."""
        return self.real_parts(list(self.problem.free_parameters.values()))

    def functions_of_x(self, x: Array, left: Array, right: Array, degree: int) -> dict[Leaf, Any]:
        """Return x, the coefficients and their derivatives, at a row of points in each panel.

        ``left`` and ``right`` are columns of the panels' ends. A coefficient is differentiated
        through its interpolant of the given degree on each panel.
        """
        inputs: dict[Leaf, Any] = {("x",): x}
        if self._coefficients:
            values = self._equation.coefficients(x.ravel())
            for leaf in self._coefficients:
                if leaf[2]:
                    inputs[leaf] = self._differentiate(leaf, x, left, right, degree)
                else:
                    inputs[leaf] = np.broadcast_to(values[leaf[1]], x.size).reshape(x.shape)
        return inputs

    def kernel_values(self, kernel: IntegralKernel, x: Array, y: Array) -> Array:
        """Return the kernel of an integral operator at some pairs of points."""
        if kernel.slot is None:
            return np.ones(y.shape)
        recording = (self._bc if kernel.side == "bc" else self._equation).recording
        values = sample_kernel(recording.kernels[kernel.slot], x, y)
        return values.imag if kernel.is_imaginary else values.real

    def has_kernel_of(self, other: "Model", kernel: IntegralKernel) -> bool:
        """Whether a kernel is the same in a model of this program at other parameters."""
        if kernel.slot is None:
            return True
        one, two = (
            (m._bc if kernel.side == "bc" else m._equation).recording for m in (self, other)
        )
        return is_same_kernel(one.kernels[kernel.slot], two.kernels[kernel.slot], one.x.ravel())

    def _differentiate(self, leaf: Leaf, x: Array, left: Array, right: Array, degree: int) -> Array:
        from scipy import fft  # Slow to import, and most problems do without.

        middle, half = (left + right) / 2, (right - left) / 2
        nodes = chebyshev.chebpts1(degree + 1)
        samples = self._equation.coefficients((middle + half * nodes).ravel())[leaf[1]]
        samples = samples.reshape(len(x), -1)
        series = fft.dct(samples[:, ::-1] - samples[:, :1]) / (2 * len(nodes))
        # Differentiation would magnify the terms that are only rounding error.
        series[np.abs(series) < 2 * EPSILON * np.abs(samples).max(axis=1, keepdims=True)] = 0
        slope = chebyshev.chebder(2 * series.T, leaf[2])[:, :, None]
        values = chebyshev.chebval((x - middle) / half, slope, tensor=False)
        return np.asarray(values / half ** leaf[2])


@lru_cache(maxsize=32)
def _trial_grid(start: float, end: float, sizes: tuple[int | None, ...]) -> Array:
    if math.isinf(start):
        start = end - 1 if math.isfinite(end) else -0.5
    apart = (n for n in TRIAL_COUNTS if all(abs(n - size) > 4 for size in sizes if size))
    count = next(apart, TRIAL_COUNTS[0])
    return start + (np.arange(count) + 0.4) / count * (end - start if math.isfinite(end) else 1.0)


def _check_calls(calls: list[RecordedCall], problem: Statement) -> None:
    for recorded in calls:
        check_faithful(recorded)
    count, needed = len(calls[0].structure.outputs), len(problem._components)
    if count != needed:
        raise ValueError(
            f"There are {needed} unknown function(s) ({', '.join(problem.unknowns)}) but {count} "
            "equation(s). Return one equation for each unknown. If one of those names is a "
            "parameter, give its value in parameters or free_parameters."
        )
