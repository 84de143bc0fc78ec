# Which solvers apcopt uses, with which options, and in which order.
# Your own file (--solvers-file, or APCOPT_SOLVERS) needs only what differs from this one.
format: 1

# The largest scaled residual of the optimality conditions with which an answer is accepted.
tolerance: 1.0e-7

# For each kind of problem: the first solver whose answer passes the check is used.
chains:
  lp: [highs, clarabel]
  qp: [clarabel, highs]  # HiGHS calls some wrong answers to large QPs optimal
  milp: [highs]
  miqp: []
  nlp: [ipopt]

solvers:
  highs:
    backend: apcopt.solve.backends.highs:Highs
    kinds: [lp, qp, milp]
    options:  # leave qp_allow_hot_start off: it gives wrong answers
      primal_feasibility_tolerance: 1.0e-9
      dual_feasibility_tolerance: 1.0e-9
      small_matrix_value: 1.0e-12
      mip_feasibility_tolerance: 1.0e-8
      mip_rel_gap: 1.0e-7
      mip_abs_gap: 1.0e-9
      qp_iteration_limit: 20000

  clarabel:
    backend: apcopt.solve.backends.clarabel:Clarabel
    kinds: [lp, qp]
    options:  # at its default tolerances many duals are over 1% off
      tol_gap_abs: 1.0e-12
      tol_gap_rel: 1.0e-12
      tol_feas: 1.0e-12

  ipopt:
    backend: apcopt.solve.backends.ipopt:Ipopt
    kinds: [lp, qp, nlp]
    options: {}  # `executable: PATH` names an Ipopt to use before any other
