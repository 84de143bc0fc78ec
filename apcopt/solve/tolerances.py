"""The runner's numerical tolerances, each with its reason.

They apply to the scaled problem, in which variables, rows and costs are near 1. The one that users
set, for the KKT check, is `tolerance` in solvers.yaml; it is 1e-7 unless they change it.
"""

# Rounding, as a share of the sizes of the terms from which a number was computed.
PRECISION = 1e-14  # of a few operations: some fifty times that of a double
ROUNDING = 1e-12  # of a long sum, or of an answer from an active set
DUAL_ROUNDING = 1e-11  # of a multiplier, beside the largest one
FACTORISATION = 1e-10  # of the solution of a linear system, which its condition magnifies
TINY = 1e-100  # keeps a divisor from being 0

# What the solvers' answers are good to.
NEGLIGIBLE = 1e-9  # an entry, pivot or distance that counts as 0; solvers.yaml asks for this
MULTIPLIER = 1e-8  # a multiplier below this, ten times what they are asked for, counts as 0
CHECKED = 1e-7  # the error that the check lets through by default
INTERIOR_POINT = (1e-9, 3e-5)  # its noise, and the root: how far it stays off a weak bound
INTEGRALITY = 1e-5  # the loosest default among the MILP solvers
NEAR_MISS = 1e-4  # an answer that is this close is worth polishing, though it proves nothing

# Which constraints are active.
BINDING = 1e-8  # the distance to a bound: ten times what the solvers are asked for
NEARLY_BINDING = 1e-6  # the same under a strong multiplier, as an interior point stops short
WEAK_MULTIPLIER, STRONG_MULTIPLIER = 1e-4, 1e-3  # above an interior point's noise; far above it

# Distant bounds. They are only kept out of the arithmetic: the check holds every finite bound.
UNBACKED = 1e3  # a multiplier on a bound this far off is a dual residual, and not a gap
DISTANT = 1e6  # a bound beyond this spoils a solver's own tolerances, so it is first left out
FAR = 1e9  # stands for infinity in the active-set method, whose arithmetic must stay finite

# Numbers that are far apart.
FAINT = 1e-6  # a coefficient that leads to multipliers near the tolerances
MOST_LEVERAGE = 1e7  # the check is tightened by at most this, which leaves it above PRECISION
RESOLVED = 1e-8  # of an objective's largest term: one solve cannot be trusted with smaller ones

# The relative step of a difference of second order: the cube root of a double's precision.
DIFFERENCE = 1e-5
