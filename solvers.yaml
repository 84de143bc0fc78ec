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
      qp_regularization_value: 1.0e-10  # the default shifts the duals by more than the tolerance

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

  # The rest are optional, and in no chain: name one with --solver, or compare all with `bench`.
  osqp:
    backend: apcopt.solve.backends.osqp:Osqp
    kinds: [lp, qp]
    options:
      eps_abs: 1.0e-10
      eps_rel: 1.0e-10
      eps_prim_inf: 1.0e-9
      eps_dual_inf: 1.0e-12  # beside large penalties, the default calls bounded problems unbounded
      adaptive_rho_interval: 1000  # at the default, 50, it converges on few LPs
      max_iter: 100000
      polishing: true
      polish_refine_iter: 20

  cvxopt:
    backend: apcopt.solve.backends.cvxopt:Cvxopt
    kinds: [lp, qp]
    options:
      abstol: 1.0e-8
      reltol: 1.0e-8
      feastol: 1.0e-8
      refinement: 1

  gurobi:
    backend: apcopt.solve.backends.pyomo:PyomoSolver
    kinds: [lp, qp, milp, miqp]
    options:
      interface: appsi_gurobi  # this and the next two keep the model between re-solves
      time_limit_option: TimeLimit
      FeasibilityTol: 1.0e-9
      OptimalityTol: 1.0e-9
      BarConvTol: 1.0e-12
      IntFeasTol: 1.0e-8
      MIPGap: 1.0e-7

  cplex:
    backend: apcopt.solve.backends.pyomo:PyomoSolver
    kinds: [lp, qp, milp, miqp]
    options:
      interface: cplex_persistent
      time_limit_option: timelimit
      simplex_tolerances_feasibility: 1.0e-9
      simplex_tolerances_optimality: 1.0e-9
      barrier_convergetol: 1.0e-11
      mip_tolerances_integrality: 1.0e-8
      mip_tolerances_mipgap: 1.0e-7

  xpress:
    backend: apcopt.solve.backends.pyomo:PyomoSolver
    kinds: [lp, qp, milp, miqp]
    options:
      interface: xpress_persistent
      time_limit_option: timelimit
      feastol: 1.0e-9
      optimalitytol: 1.0e-9
      bargapstop: 1.0e-11
      miptol: 1.0e-8
      miprelstop: 1.0e-7

  mosek:
    backend: apcopt.solve.backends.pyomo:PyomoSolver
    kinds: [lp, qp, milp, miqp]
    options:
      interface: mosek_direct
      time_limit_option: dparam.optimizer_max_time
      dparam.intpnt_qo_tol_pfeas: 1.0e-10
      dparam.intpnt_qo_tol_dfeas: 1.0e-10
      dparam.intpnt_qo_tol_rel_gap: 1.0e-10
      dparam.mio_tol_rel_gap: 1.0e-7
