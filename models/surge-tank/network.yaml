# Made-up data: a drum takes whatever the unit before it sends, and a pump empties it.
format: 1
name: surge tank
description: A surge drum, smaller than the controller is told, with an inflow that no one controls
synthetic: true
studies: [inventory]
step: 1  # minutes
steps: 120
tanks:  # m2 and m
  Drum: {area: 10, true_area: 8, height: 4, low: 0.8, high: 3.2, level: 1.1}
flows:  # m3/min
  Pump: {from: Drum, max: 1.5, initial: 1}
controller:
  margin: 0.1  # keeps the level clear of its low limit when the inflow drops
  q: 0.7  # a gentler observer, for an area that is not well known
events:
  - {tank: Drum, inflow: 1}
  - {tank: Drum, inflow: 1, start: 20, end: 45}  # a surge, more than the pump can pass
