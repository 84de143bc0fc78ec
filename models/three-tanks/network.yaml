# The case of Kumaraswamy, Turan and Jaeschke, Journal of Process Control, 2025,
# doi 10.1016/j.jprocont.2025.103557.
format: 1
name: three tanks
description: Three tanks in series ride out a cut in the feed and a leak (published case)
studies: [inventory]
step: 1  # minutes
steps: 80
tanks:  # m2 and m; the limits are 10% and 90% of the height
  T1: {area: 1, height: 2.3, low: 0.23, high: 2.07, level: 2.07}
  T2: {area: 1.5, height: 2.8, low: 0.28, high: 2.52, level: 2.52}
  T3: {area: 2, height: 3.2, low: 0.32, high: 2.88, level: 2.88}
flows:  # m3/min
  F0: {to: T1, max: 1.667}
  F1: {from: T1, to: T2, max: 1.428}
  F2: {from: T2, to: T3, max: 1.125}
  F3: {from: T3, max: 1, value: 1.5}
controller:
  type: mpc
  objective: throughput
  horizon: 10
  moves: 3
  discount: 0.5
  observer: youla
  q: 1.1
events:
  - {flow: F0, max: 0.833, start: 10, end: 60, known: true}
  - {tank: T3, leak: 0.05, start: 30, known: true}
