"""Register a solver from outside the package: SciPy's `linprog`.

A back end gets scaled arrays and returns a point with its duals. The runner checks the answer,
so a mistake here shows as a rejected answer, and never as a wrong price.
"""

import numpy as np
import scipy
from scipy import optimize, sparse

import apcopt


class Linprog(apcopt.Backend):
    @classmethod
    def version(cls, options):
        return f"SciPy {scipy.__version__}"

    def solve(self, instance):
        # linprog takes only A x ≤ b, so each finite side of a row becomes a row of its own.
        matrix = self.problem.matrix
        sides = sparse.vstack([matrix, -matrix], format="csr")
        limits = np.concatenate([instance.row_upper, -instance.row_lower])
        finite = np.flatnonzero(np.isfinite(limits))
        bounds = np.column_stack([instance.column_lower, instance.column_upper])
        found = optimize.linprog(
            instance.cost, sides[finite], limits[finite], bounds=bounds, **self.options
        )
        if not found.success:
            status = {2: "infeasible", 3: "unbounded"}.get(found.status, "failed")
            return apcopt.Answer(status, message=found.message)
        marginals = np.zeros(len(limits))
        marginals[finite] = found.ineqlin.marginals
        at_upper, at_lower = np.split(marginals, 2)
        return apcopt.Answer("optimal", found.x, at_upper - at_lower)


apcopt.register_solver("linprog", Linprog, kinds=["lp"], options={"method": "highs-ds"})

plant = apcopt.load("shell")
result = apcopt.audit(plant, solver="linprog")
print(result, f"Solved by: {', '.join(result.solvers)}", sep="\n\n", end="\n\n")

comparison = apcopt.bench(plant, solver=["linprog", "highs"])
print(comparison)
