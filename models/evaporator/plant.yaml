# Synthetic: a simulation of the forced-circulation evaporator of Newell and Lee, "Applied Process
# Control: A Case Study" (1989), under an LP and a DMC-like controller. The prices and high limits
# are from Kariwala, Cao and Janardhanan, Ind. Eng. Chem. Res. 47 (2008) 1150, but for the product's
# price. The controller, its gains, the upsets and the clamps are made up.
#
# It has the two faults of a real controller. Its LP costs are tuning numbers, so the prices are
# given apart, as true_cost, in dollars per hour for each unit. And its gains are up to 30% off
# those of the plant, which is not linear. The operators moved five limits often enough for the
# audit to measure that. The values below are those of an average day.
format: 1
name: Evaporator
description: A nonlinear evaporator whose controller has wrong gains, and costs that are not money
synthetic: true
studies: [audit, target, identify]
currency: USD
gains: gains.csv
history: history.csv.gz
mvs:
  F1: {
    description: Feed flow, units: kg/min, value: 12.2,
    low: 6, high: 20, ideal_low: 6, ideal_high: 20, cost: -10, true_cost: 0.2}
  P100: {
    description: Steam pressure, units: kPa, value: 380,
    low: 100, high: 400, ideal_low: 100, ideal_high: 400, cost: 0.01}
  F200: {
    description: Cooling water flow, units: kg/min, value: 320,
    low: 100, high: 400, ideal_low: 100, ideal_high: 400, cost: 0.01, true_cost: 0.6}
cvs:
  X2: {
    description: Product strength, units: "%", value: 35.8,
    low: 35.5, high: 45, ideal_low: 35.5, ideal_high: 45, rank: 2}
  P2: {
    description: Operating pressure, units: kPa, value: 75,
    low: 40, high: 80, ideal_low: 40, ideal_high: 80, rank: 1}
  F100: {description: Steam flow, units: kg/min, value: 12.5, true_cost: 600}
  F2: {description: Product flow, units: kg/min, value: 1.7, true_cost: -7198.991}
dvs:
  T1: {description: Feed temperature, units: degC, value: 40}
  T200: {description: Cooling water temperature, units: degC, value: 25}
