"""The runner's numerical tolerances, each with its reason.

They apply to the scaled problem, in which variables, rows and costs are near 1. The one that users
set, for the KKT check, is `tolerance` in solvers.yaml; it is 1e-7 unless they change it.
"""

# A sum is exact to this share of the sizes of its terms: some thousand times a double's precision.
ROUNDING = 1e-12
# An entry, pivot or distance that counts as 0. The solvers are asked for this accuracy.
NEGLIGIBLE = 1e-9
# The relative step of a difference of second order: the cube root of a double's precision.
DIFFERENCE = 1e-5
# The noise in an interior-point answer, and how far it stays off a weakly active bound: about the
# square root of that.
INTERIOR_POINT = (1e-9, 3e-5)
