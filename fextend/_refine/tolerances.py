"""The tolerances that refinement shares with the layers above it."""

# A scaled residual this small is rounding error, and an error this small is not far from it.
NOISE, NEAR_NOISE = 3e-15, 1e-12
# Past this error no solution is in sight, and the estimate says nothing of how it will fall.
UNRESOLVED = 1e-2
# A solution that no mesh brings to the tolerance is still reported, as unresolved, up to this.
WORTH_REPORTING = 1e-4
# Two solutions are one if they differ by less than this many times their errors, or than this
# share of their size, which is as closely as a fold lets a pair be told apart.
ERROR_MARGIN, INDISTINCT = 10.0, 1e-7
# An unknown counts as varying by at least this share of its size.
LEAST_SPREAD = 1e-3
# A function this far from a solution, relative to its size, no longer stands for it.
ASTRAY = 0.3
# Newton's method that has not arrived in so many steps is not converging,
MOST_STEPS = 25
# and nothing is tried more often than this in vain: a step, a mesh, new scales or new sides.
PATIENCE = 4
