# Made-up data: two feeds merge, the stream splits into two trains, and one train has a
# long pipe and a recycle that must keep running.
format: 1
name: branched
description: Two feeds, two products, a recycle and a transport delay, with unknown faults
synthetic: true
studies: [inventory]
step: 1  # minutes
steps: 120
tanks:  # m2 and m
  Crude: {area: 6, height: 4, low: 0.4, high: 3.6, level: 3.6}
  Blend: {area: 4, height: 4, low: 0.4, high: 3.6, level: 3.6}
  Light: {area: 3, height: 3, low: 0.3, high: 2.7, level: 2.7}
  Heavy: {area: 5, height: 3, low: 0.3, high: 2.7, level: 2.0}
flows:  # m3/min
  Feed: {to: Crude, max: 2.0}
  Import: {to: Blend, max: 0.6}
  Transfer: {from: Crude, to: Blend, max: 1.8}
  ToLight: {from: Blend, to: Light, max: 1.1}
  ToHeavy: {from: Blend, to: Heavy, max: 1.4, delay: 2, initial: 1.2}
  Recycle: {from: Heavy, to: Blend, max: 0.4, min: 0.1}
  LightOut: {from: Light, max: 0.9, value: 2}
  HeavyOut: {from: Heavy, max: 1.1, value: 1}
controller:
  type: mpc
  objective: throughput
  observer: youla
events:
  - {flow: Transfer, max: 0.9, start: 15, end: 65}
  - {flow: LightOut, max: 0.5, start: 85, end: 105, known: true}
  - {tank: Heavy, leak: 0.04, start: 40}
