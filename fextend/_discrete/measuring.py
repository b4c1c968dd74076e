"""The size of each term of each row at one point, from the partial derivatives there."""

import numpy as np

from fextend._discrete.collocation import Collocation, Evaluation
from fextend._discrete.envelope import envelope
from fextend._discrete.mesh import Mesh
from fextend._discrete.terms import Pattern, Terms, terms_of
from fextend._fourier_extension.reduced import grid
from fextend._symbolic.leaves import Integral, Jet, Maximum, Operator, PointValue, Scalar
from fextend._types import EPSILON, Array, finite

# The smoothest functions change at about this rate, in units of the domain's length.
WAVENUMBER = 3.0
# Rounding error this many times what a row's terms explain comes from larger ones that cancel.
NOISE_MARGIN = 1e3

_LEVELS = np.linspace(0, 1, 9)[:, None]


def distances(mesh: Mesh) -> Array:
    """Return some lengths from each panel's reach down to its width.

    A residual on a panel moves the solution most over one of them: far under diffusion, and only
    across a layer's width where reaction rules.
    """
    if mesh.panels == 1:
        return mesh.reach[None]
    return np.asarray(mesh.reach * (mesh.widths / mesh.reach) ** _LEVELS)


def measured_terms(
    collocation: Collocation, evaluation: Evaluation
) -> tuple[Array, Array, Array, Array, Pattern, int, Array | None]:
    """Return the fields of a ``TermSizes``."""
    mesh, terms = collocation.mesh, terms_of(collocation.program)
    pattern, local_rates = terms.pattern, WAVENUMBER / distances(mesh)
    operators = _operator_sizes(collocation, evaluation)
    shares = envelope(collocation, evaluation.c)
    pointwise = _pointwise_sizes(collocation, evaluation, terms, local_rates, operators, shares)
    equations = pointwise[: len(pattern.equations.rows)]
    rates = _diffusive_rates(pattern, equations, local_rates)
    joins = np.zeros((len(pattern.joins.rows), mesh.panels - 1))
    if joins.size:
        joins = _join_sizes(collocation, evaluation, terms, rates, operators, shares)
    conditions = _condition_sizes(
        collocation, evaluation, terms, rates, operators, pointwise, shares
    )
    loads = _loads(collocation, evaluation, pattern, equations)
    return equations, joins, conditions, loads, pattern, collocation.paired, shares


def _loads(
    collocation: Collocation, evaluation: Evaluation, pattern: Pattern, equations: Array
) -> Array:
    """Return the size of 2r(c/2) − r(c) in each row: its forcing and its nonlinear terms.

    It is infinite for an equation that is lost in the rounding error of terms that cancel, as
    np − nᵢ² does at equilibrium, and so sizes nothing. The last bits of c show that error.
    """
    if collocation.space.variables == 1:
        return np.zeros(0)
    c, count = evaluation.c, len(evaluation.equations)
    loads = _mean_gaps(collocation.evaluate(c / 2), evaluation, 2.0)
    if not collocation.program.is_linear:
        noise = _mean_gaps(collocation.evaluate(c * (1 + 4 * EPSILON)), evaluation, 1.0)[:count]
        sizes = np.append(collocation.sizes(c), 1.0)
        terms = pattern.equations.sums(equations[:, 0].max(axis=1), sizes) + loads[:count]
        loads[:count][noise > NOISE_MARGIN * EPSILON * terms] = np.inf
    return loads


def _mean_gaps(one: Evaluation, other: Evaluation, factor: float) -> Array:
    """Return the mean of |factor·one − other| in each equation and condition."""
    equations = np.abs(factor * np.array(one.equations) - other.equations)
    conditions = np.abs(factor * np.array(one.conditions) - other.conditions)
    return finite(np.concatenate([equations.sum(axis=(1, 2)) / equations[0].size, conditions]))


def _operator_sizes(collocation: Collocation, evaluation: Evaluation) -> dict[Operator, Array]:
    """Return how much each integral operator changes with each variable."""
    mesh, count = collocation.mesh, len(collocation.program.orders)
    operators: dict[Operator, Array] = {}
    for operator, integrand in collocation.program.operators.items():
        table = np.zeros(collocation.space.variables + 1)
        partials = integrand.partials(evaluation.inputs)
        for (_, leaf), partial in zip(integrand.pattern, partials, strict=True):
            size = (np.abs(partial) * collocation.quadrature).sum() / mesh.widths.sum()
            if isinstance(leaf, Operator):
                table += size * operators[leaf]
            elif isinstance(leaf, Scalar):
                table[count + leaf.number] += size
            elif isinstance(leaf, Jet):
                table[leaf.unknown] += size * (WAVENUMBER / mesh.length) ** leaf.order
        operators[operator] = table * collocation.gain(operator)
    return operators


def _pointwise_sizes(
    collocation: Collocation,
    evaluation: Evaluation,
    terms: Terms,
    rates: Array,
    operators: dict[Operator, Array],
    shares: Array | None,
) -> Array:
    part, inputs, weights = terms.pointwise, evaluation.inputs, grid(collocation.mesh.n).weights
    partials = collocation.program.pointwise.partials(inputs)
    # The square root keeps a singular coefficient from ruling the mean.
    means = np.sqrt(part.magnitudes(partials, inputs, collocation.grid.x.shape))
    steep = means[part.first_value :]
    steep *= steep
    means = means.dot(weights)
    means[: part.first_value] **= 2
    sizes = part.products(means, operators)
    if shares is not None:
        if collocation.mesh.is_locally_scaled:
            least = part.least_slopes(finite(sizes), rates[0], shares.shape[1])
            shares[1] = np.maximum(shares[1], shares[0] * np.minimum(least, 1.0))
        sizes *= part.shares(shares)
    return finite(part.merged(sizes[:, None] * rates ** part.derivatives[:, None, None]))


def _join_sizes(
    collocation: Collocation,
    evaluation: Evaluation,
    terms: Terms,
    rates: Array,
    operators: dict[Operator, Array],
    shares: Array | None,
) -> Array:
    part, inputs = terms.joins, evaluation.end_inputs
    partials = collocation.program.joins.partials(inputs)
    ends = part.magnitudes(partials, inputs, (collocation.mesh.panels, 2)).max(axis=2)
    sizes = part.products(_at_joins(ends), operators)
    if shares is not None:
        sizes *= _at_joins(part.shares(shares))
    rates = _at_joins(rates).take(part.variables, axis=0, mode="clip")
    return finite(part.merged(sizes * rates ** part.derivatives[:, None]))


def _condition_sizes(
    collocation: Collocation,
    evaluation: Evaluation,
    terms: Terms,
    rates: Array,
    operators: dict[Operator, Array],
    pointwise: Array,
    shares: Array | None,
) -> Array:
    program, mesh, space = collocation.program, collocation.mesh, collocation.space
    places, steep = terms.condition_places, space.variables
    table, derivatives = [0.0] * len(places), {}
    partials = program.conditions.partials(evaluation.inputs)
    for (row, leaf), partial in zip(program.conditions.pattern, partials, strict=True):
        size = abs(partial)
        if isinstance(leaf, Integral):
            size = size / mesh.widths.sum() if isinstance(leaf, Maximum) else size
            for variable, pair in terms.integrands[program.integrals.index(leaf)]:
                table[places[row, variable]] += size * mesh.widths.dot(pointwise[pair, 0])
        elif isinstance(leaf, Scalar):
            table[places[row, len(space.orders) + leaf.number]] += size
        elif isinstance(leaf, PointValue) and isinstance(leaf.of, Operator):
            for variable, entry in enumerate(operators[leaf.of]):
                table[places[row, variable]] += size * entry
        elif isinstance(leaf, PointValue) and isinstance(leaf.of, Jet):
            (i, panel, _), k = collocation.prepared.point_values[leaf], leaf.of.order
            if k:
                value = abs(evaluation.inputs[leaf])
                if k > 1:  # A high derivative that is zero here has the rounding error of its size.
                    if k not in derivatives:
                        derivatives[k] = np.abs(space.values(evaluation.c, k))
                    value = derivatives[k][i, panel].dot(grid(mesh.n).weights)
                table[places[row, steep]] += size * value
                size = size * rates[i, panel] ** k
            table[places[row, i]] += size if shares is None else size * shares[min(k, 1), i, panel]
    return finite(np.array(table))


def _diffusive_rates(pattern: Pattern, table: Array, rates: Array) -> Array:
    """Return, by unknown and panel, the slowest rate at which its highest derivative rules.

    A jump in a derivative is felt over the matching distance and no further.
    """
    count, variables = len(pattern.equations.starts), pattern.equations.variables
    if len(rates) == 1:
        return rates.repeat(count, axis=0)
    # Of each unknown's equations, take the first of those in which it grows most with the rate.
    growth, panels = np.fmax(table[:, -1] / table[:, 0], 0).T, np.arange(rates.shape[1])
    order = np.lexsort((-growth, np.broadcast_to(variables, growth.shape)))
    own = table[order[:, np.sort(variables).searchsorted(range(count))].T, :, panels]
    return np.asarray(rates[np.argmin(own / rates.T**1.3, axis=2), panels])


def _at_joins(by_panel: Array) -> Array:
    """Return the larger of the panels on either side of each inner edge."""
    return np.asarray(np.maximum(by_panel[:, :-1], by_panel[:, 1:]))
