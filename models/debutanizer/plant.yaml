# S. Lim's teaching case for the steady-state LP: two MVs, so that its feasible region can be
# drawn. The gains, values, limits and costs are from that case; the tags and descriptions are
# ours. No limit is clamped: set TC's high to 303 and run `apcopt audit` to see what that costs.
format: 1
name: debutanizer
description: A debutanizer with two MVs and three CVs, small enough to check by hand
studies: [target, audit]
optimizer: lp
gains:
  RVP: {TC: -0.2, FC: -0.072}
  C5: {TC: 0.125, FC: -0.954}
  DP: {TC: 0.025, FC: 0.101}
mvs:
  TC: {description: Reboiler temperature, value: 300, cost: -1,
       low: 291, high: 309, ideal_low: 291, ideal_high: 309}
  FC: {description: Reflux flow, value: 11, cost: -1,
       low: 2, high: 20, ideal_low: 2, ideal_high: 20}
cvs:
  RVP: {description: Vapour pressure of the bottoms, value: 9,
        low: 8, high: 9.5, ideal_low: 8, ideal_high: 9.5}
  C5: {description: Pentane in the overhead, value: 2.5,
       low: 1, high: 4.5, ideal_low: 1, ideal_high: 4.5}
  DP: {description: Column pressure drop, value: 4,
       low: 3.6, high: 4.4, ideal_low: 3.6, ideal_high: 4.4}
