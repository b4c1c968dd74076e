"""A problem's compiled program, together with its numbers and coefficients."""

import math
import numbers
from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache, partial
from operator import attrgetter
from typing import Any

import numpy as np

from fextend._statement.calls import Call, RecordedCall
from fextend._statement.coefficients import sampled
from fextend._statement.faithfulness import check_faithful
from fextend._statement.integral_kernels import is_same_kernel, sample_kernel
from fextend._statement.landmarks import Landmarks
from fextend._statement.linearity import Eigenproblem, eigenproblem
from fextend._statement.statement import Statement
from fextend._symbolic.kernel import Kernel
from fextend._symbolic.leaves import (
    BlackBox,
    Constant,
    IntegralKernel,
    Leaf,
    Parameter,
    X,
)
from fextend._symbolic.program import (
    Expressions,
    Program,
    compile_program,
    eigenvalue_term,
    rewritten,
)
from fextend._symbolic.switches import WIDTH
from fextend._types import Array

# The user's functions are first called at a prime number of points, which is unlikely to be the
# length of one of their own arrays. The first that is far from every vector's size is taken.
TRIAL_COUNTS = (13, 37, 101, 211)


# From a compiled program to one that is derived from it. It is pickled with a model.
Derivation = Callable[[Program], Program]
# What a model works out when it is first asked, and a copy of it must work out anew.
_DERIVED = ("frozen", "growth_terms", "eigenvalue_terms")


class Model:
    """A program with values for its inputs: the problem at one value of each parameter.

    The kernels of ``program`` take a dictionary of inputs: ``constants``, the result of
    ``functions_of_x``, and the values of the unknown leaves.
    """

    def __init__(
        self, problem: Statement, parameters: Mapping[str, Any] | None = None, check: bool = False
    ) -> None:
        self.parameters = {**problem.parameters, **(parameters or {})}
        self.problem = problem = problem._moved(self.parameters)
        self.is_complex = problem.dtype is complex
        self.parts = 2 if self.is_complex else 1  # The real numbers in each of the user's.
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
        self.program = compile_program(
            equation, bc, problem._components, len(free), self.is_complex
        )
        self.stated_conditions = len(bc.outputs)
        self.constants = _constants(self._equation) | _constants(self._bc)
        # By kernel, the quadrature weights that have been computed so far.
        self.kernel_weights: dict[IntegralKernel, dict[Any, Array]] = {}
        self._landmarks = self._new_landmarks()
        self._derivations: tuple[Derivation, ...] = ()
        self._inputs: dict[Leaf, Any] = {}  # The values of the derivations' own parameters.
        self._varied: tuple[str, ...] = ()  # The parameters that the calls have formulas in.
        self._with_formulas: dict[tuple[str, ...], Model | None] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (self.problem, self.parameters, self._derivations, self._inputs)

    def __copy__(self) -> "Model":
        twin = object.__new__(Model)
        twin.__dict__ = self.__dict__.copy()
        for name in _DERIVED:
            twin.__dict__.pop(name, None)
        return twin

    @property
    def is_autonomous(self) -> bool:
        """Whether x enters only through the unknowns."""
        return self.program.is_autonomous

    def at(self, values: Mapping[str, Any]) -> "Model":
        """Return the model at other values of some parameters.

        The user's functions are recorded once for each set of names, and after that only if they
        need plain numbers.
        """
        given = {name: value for name, value in values.items() if name in self.parameters}
        model = self._given(given) if given else self.__copy__()
        if len(given) < len(values):
            own = {Parameter(k): np.float64(v) for k, v in values.items() if k not in given}
            model._inputs, model.constants = model._inputs | own, model.constants | own
        return model

    def value_of(self, name: str) -> float:
        """Return the value of a real parameter: the user's, or that of an embedding."""
        value = self.parameters[name] if name in self.parameters else self._inputs[Parameter(name)]
        return float(value.real)

    def varying(self, name: str) -> "Model | None":
        """Return this model in a form that has ``slopes`` by a parameter, if there is one."""
        if name in self._varied or name not in self.parameters:
            return self
        parameters = self.parameters | {name: self.value_of(name)}
        if self._formulas_in((*self._varied, name), parameters) is None:
            return None
        model = self.at({name: parameters[name]})
        return model if name in model._varied and model.program is self.program else None

    def moves_coefficients(self, name: str) -> bool:
        """Whether a parameter may change the functions of x, in a model from ``varying``."""
        formulas, values = self._equation.formulas, self._equation.recording.values
        if name not in self._varied:
            return False
        slots = formulas.varying(name) if formulas else []
        return self.program.has_variable or any(values[slot].ndim for slot in slots)

    def slopes(self, name: str) -> dict[Leaf, Any]:
        """Return the derivative by a parameter of each constant that depends on it."""
        if name not in self.parameters:
            return {Parameter(name): 1.0}
        return {
            Constant(recorded.call.caller.label, slot): slope
            for recorded in (self._equation, self._bc)
            if recorded.formulas and recorded.formulas.varying(name)
            for slot, slope in recorded.formulas.slopes(
                name, recorded.recording.x, self.parameters
            ).items()
            if not recorded.recording.values[slot].ndim
        }

    def _given(self, values: dict[str, Any]) -> "Model":
        parameters, names = self.parameters | values, (*self._varied, *values)
        base = self._formulas_in(names, parameters)
        if base is not None:
            model = base.__copy__()
            model.parameters = parameters
            model._equation, model._bc = base._equation.at(parameters), base._bc.at(parameters)
            model.constants = _constants(model._equation) | _constants(model._bc)
            if any(map(base.moves_coefficients, base._varied)):
                model._landmarks = model._new_landmarks()
        # Where a formula fails, the user's function is left to say why.
        if base is None or not all(map(_is_defined, model.constants.values())):
            model = Model(self.problem, parameters)
            model._with_formulas = {k: v for k, v in self._with_formulas.items() if v is None}
            for kernel in {leaf.kernel for leaf in model.program.operators}:
                if kernel in self.kernel_weights and model._has_kernel_of(self, kernel):
                    model.kernel_weights[kernel] = self.kernel_weights[kernel]
        return model._derived(*self._derivations, inputs=self._inputs)

    def _formulas_in(self, names: tuple[str, ...], parameters: dict[str, Any]) -> "Model | None":
        """Return a plain model whose calls have formulas in some parameters, or None."""
        names, ends = tuple(sorted({*names})), self.problem._ends
        if not all(isinstance(parameters[name], numbers.Real) for name in names):
            return None
        if names not in self._with_formulas:
            base = None
            if not (ends and any(map(ends.takes, names))):
                base = Model(self.problem, parameters | {k: float(parameters[k]) for k in names})
                equation, bc = (call.with_formulas(names) for call in (base._equation, base._bc))
                if equation and bc:
                    base._equation, base._bc, base._varied = equation, bc, names
                    base._with_formulas, base._landmarks = (
                        self._with_formulas,
                        base._new_landmarks(),
                    )
            self._with_formulas[names] = base if base and base._varied else None
        return self._with_formulas[names]

    def embedded(self, rewrite: Callable[[Expressions], Expressions], **values: float) -> "Model":
        """Return the model with other rows, which may hold a ``Parameter`` leaf for each value.

        ``rewrite`` must be hashable and picklable: equal ones share a program.
        """
        inputs: dict[Leaf, Any] = {Parameter(name): np.float64(v) for name, v in values.items()}
        return self._derived(partial(_rewritten, rewrite), inputs=inputs)

    def smoothed(self, width: float) -> "Model":
        """Return the model with each jump spread over a share of its argument's range."""
        return self._derived(attrgetter("smoothed"), inputs={WIDTH: width})

    @cached_property
    def frozen(self) -> "Model":
        """The model that takes the sides of its switches from a mesh."""
        is_smooth = self.program.switching is None or self.program.is_frozen
        return self if is_smooth else self._derived(attrgetter("frozen"))

    def _derived(self, *derivations: Derivation, inputs: dict[Leaf, Any] | None = None) -> "Model":
        if not derivations:
            return self
        twin = self.__copy__()
        for derive in derivations:
            twin.program = derive(twin.program)
        twin._derivations += derivations
        if inputs:
            twin._inputs, twin.constants = self._inputs | inputs, self.constants | inputs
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
        return tuple(
            self._derived(partial(_growth_term, k)) for k in range(self.program.time_order)
        )

    def latent_steps(self) -> tuple["Model", Kernel]:
        """Return ``Program.latent_steps``, with a model for its program."""
        return self._derived(_latent_program), self.program.latent_steps[1]

    @cached_property
    def eigenvalue_terms(self) -> tuple["Model", ...]:
        """For 1, λ, λ², …, that term of an eigenvalue problem, with no amplitude condition."""
        assert self.eigenproblem
        place, width = self.eigenproblem.amplitude, self.parts
        without = range(0) if place is None else range(width * place, width * (place + 1))
        return tuple(
            self._derived(partial(_eigenvalue_term, p, without, self.is_complex))
            for p in range(self.eigenproblem.degree + 1)
        )

    @property
    def breakpoints(self) -> tuple[float, ...]:
        """The edges that an accurate mesh needs: interfaces, jumps, kinks and thin features."""
        return self._landmarks.edges.breakpoints

    @property
    def outline(self) -> tuple[float, ...]:
        """The breakpoints that a search needs, which are few even for a long table."""
        return self._landmarks.outline

    @property
    def remarks(self) -> tuple[str, ...]:
        """Sentences for a result's message, on what may have gone unseen in the statement."""
        return self._landmarks.edges.remarks

    @property
    def features(self) -> list[float]:
        """The span of an infinite domain in which coefficients have bumps or steps, if any."""
        return self._landmarks.features

    def _new_landmarks(self) -> Landmarks:
        return Landmarks(self._equation, self._bc, self.problem, self.program)

    def has_edges_of(self, other: "Model") -> bool:
        """Whether two models are known to have the same ends and breakpoints, at no cost."""
        return self._landmarks is other._landmarks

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
        inputs: dict[Leaf, Any] = {X: x}
        if leaves := self.program.coefficients:
            inputs |= sampled(self._equation.coefficients, leaves, x, left, right, degree)
        return inputs

    def slopes_of_x(
        self, name: str, x: Array, left: Array, right: Array, degree: int
    ) -> dict[Leaf, Any]:
        """Return the derivative by a parameter of those ``functions_of_x`` that depend on it."""
        if (formulas := self._equation.formulas) is None or name not in self._varied:
            return {}
        leaves = [leaf for leaf in self.program.coefficients if leaf.slot in formulas.varying(name)]
        slopes = partial(formulas.slopes, name, given=self.parameters)
        return sampled(slopes, leaves, x, left, right, degree) if leaves else {}

    def kernel_values(self, kernel: IntegralKernel, x: Array, y: Array) -> Array:
        """Return the kernel of an integral operator at some pairs of points."""
        if kernel.slot is None:
            return np.ones(y.shape)
        recording = (self._bc if kernel.side == "bc" else self._equation).recording
        values = sample_kernel(recording.kernels[kernel.slot], x, y)
        return values.imag if kernel.is_imaginary else values.real

    def _has_kernel_of(self, other: "Model", kernel: IntegralKernel) -> bool:
        """Whether a kernel is the same in a model of this program at other parameters."""
        if kernel.slot is None:
            return True
        one, two = (
            (m._bc if kernel.side == "bc" else m._equation).recording for m in (self, other)
        )
        return one.entries == two.entries and is_same_kernel(
            one.kernels[kernel.slot], two.kernels[kernel.slot], one.x.ravel()
        )


def _constants(recorded: RecordedCall) -> dict[Leaf, Any]:
    side, values = recorded.call.caller.label, recorded.recording.values
    constants: dict[Leaf, Any] = {}
    for entry in recorded.recording.entries:
        match entry:
            case ("constant", slot, _):
                constants[Constant(side, slot)] = values[slot]
            case ("matmul", _, first, _, _, columns):
                constants |= {
                    Constant(side, k): values[k] for k in range(first, first + len(columns))
                }
            case ("opaque", slot, *_):
                constants[BlackBox(side, slot)] = partial(recorded.opaque, slot)
    return constants


def _is_defined(constant: Any) -> bool:
    return callable(constant) or abs(constant) < math.inf


def _rebuilt(
    problem: Statement,
    parameters: dict[str, Any],
    derivations: tuple[Derivation, ...],
    inputs: dict[Leaf, Any],
) -> Model:
    return Model(problem, parameters)._derived(*derivations, inputs=inputs)


def _rewritten(rewrite: Callable[[Expressions], Expressions], program: Program) -> Program:
    return rewritten(program, rewrite)


def _growth_term(place: int, program: Program) -> Program:
    return program.growth_terms[place]


def _eigenvalue_term(power: int, without: range, is_complex: bool, program: Program) -> Program:
    return eigenvalue_term(program, power, without, is_complex)


def _latent_program(program: Program) -> Program:
    return program.latent_steps[0]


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
