# Turan, Skogestad and Jaeschke (ADCHEM 2024) offer a minimum flow on F2 as a case that MPC may
# not solve, and give no numbers. The tanks are those of the three-tanks example; the minimum,
# the first level of T3 and the events are made up.
format: 1
name: minimum flow
description: The three tanks with a minimum flow on F2, and a deep cut on either side of it
synthetic: true
studies: [inventory]
step: 0.25  # minutes; at a whole minute, PI control is too slow for tanks this small
steps: 400
tanks:  # m2 and m; the limits are 10% and 90% of the height
  T1: {area: 1, height: 2.3, low: 0.23, high: 2.07, level: 2.07}
  T2: {area: 1.5, height: 2.8, low: 0.28, high: 2.52, level: 2.52}
  T3: {area: 2, height: 3.2, low: 0.32, high: 2.88, level: 1.85}
flows:  # m3/min
  F0: {to: T1, max: 1.667}
  F1: {from: T1, to: T2, max: 1.428}
  F2: {from: T2, to: T3, max: 1.125, min: 0.5}
  F3: {from: T3, max: 1, value: 1.5}
controller:
  type: mpc
  objective: throughput
  horizon: 10
  moves: 3
  discount: 0.5
  observer: youla
  q: 1.1
events:  # in steps
  - {flow: F3, max: 0.3, start: 60, end: 92, known: true}  # the product is held back for 8 minutes
  - {flow: F1, max: 0.7, start: 160, end: 280, known: true}  # a mild cut drains T2 ...
  - {flow: F1, max: 0.3, start: 280, end: 300, known: true}  # ... before a deep one of 5 minutes
