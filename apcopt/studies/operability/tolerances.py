"""The study's tolerances. They apply to rows that are scaled to about 1, so they have no units."""

# A smaller violation is none. The runner's check passes errors of about this size.
FEASIBLE = 1e-8
# A smaller dual, or difference of two scales, may be rounding: the solvers' own are 1e-7.
BINDS = 1e-6
# A set that is thinner has no volume, and a matrix with a smaller singular value is singular.
FLAT = 1e-9
