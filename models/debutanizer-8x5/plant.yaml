# The gains and typical moves are those of a simulated column in O'Connor, Lim and Elnawawi,
# "A Simple Discretization Scheme for Gain Matrix Conditioning" (2022).
# The values, limits and costs are made up, so as to put the optimum where the high limit of
# AI-DIST-C5 meets the low limit of TOP-PCT, two CVs that measure nearly the same thing.
format: 1
name: debutanizer-8x5
description: Published debutanizer gains with 11 near-collinear pairs; made-up limits and costs
synthetic: true
studies: [condition, target]
gains: gains.csv
mvs:
  TC-REBOIL-SP: {description: Reboiler temperature, value: 300, low: 290, high: 310,
                 cost: 2, typical_move: 2}
  FC-REFLUX-SP: {description: Reflux flow, value: 120, low: 90, high: 150,
                 cost: -0.5, typical_move: 10}
  PC-TOP-SP: {description: Top pressure, value: 140, low: 130, high: 150, typical_move: 2}
  FC-DIST-SP: {description: Distillate flow, value: 60, low: 40, high: 80,
               cost: -1, typical_move: 5}
cvs:
  AI-RVP-PV: {description: Vapour pressure of the bottoms, value: 9, low: 7, high: 11}
  AI-DIST-C5: {description: Pentane in the distillate, value: 2, low: 0, high: 2}
  TOP-PCT: {description: Pressure-compensated top temperature, value: 150, low: 149.9, high: 160}
  LI-ACCUM-PV: {description: Accumulator level, value: 50, low: 48, high: 52}
  DP-DEBUT-PV: {description: Column pressure drop, value: 4, low: 3, high: 5}
  PC-TOP-OP: {description: Pressure valve, value: 50, low: 10, high: 90}
  FC-REBOIL-OP: {description: Reboiler valve, value: 55, low: 10, high: 90}
  FC-REFLUX-OP: {description: Reflux valve, value: 45, low: 10, high: 90}
dvs:
  FI-FEED-PV: {description: Feed flow, value: 200, low: 190, high: 210, typical_move: 10}
