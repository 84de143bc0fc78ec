"""What the controller layer takes for rounding. The runner's check has its own tolerances.

A verified optimum is good to about 1e-10 of each variable's scale, and the rest follow from that.
"""

# Of a variable's scale: a target nearer than this to a limit is at it.
POSITION = 1e-9
# Of the cost of moving every variable across its scale.
OBJECTIVE = 1e-10
# Of a number's own size: some hundreds of roundings in double precision.
ARITHMETIC = 1e-13
# The same where a rank is quadratic, which is only as exact as its interior-point solver.
QUADRATIC_RANK = 1e-9
# A multiplier counts as a price once it is this many times the objective's rounding.
CLEAR_MULTIPLIER = 1e6
# Of a price: two that are nearer than this are one, since duals lose half the digits at a kink.
SAME_PRICE = 1e-7
# Of a variable's scale: targets whose ties are broken have been through one more, quadratic, solve.
TIE_BROKEN = 1e-8
