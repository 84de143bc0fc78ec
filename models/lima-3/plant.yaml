# Lima and Georgakis (2006), figure 4: two outputs and one input of a steam methane reformer, scaled.
format: 1
name: lima-3
description: As lima-2 with three times the disturbance, and not operable (Lima and Georgakis)
studies: [operability]
gains:
  y1: {u1: 1.41, w1: -0.6}
  y2: {u1: 0.66, w1: 0.4}
mvs:
  u1: {low: -1, high: 1}
cvs:
  y1: {low: -1, high: 1}
  y2: {low: -1, high: 1}
dvs:
  w1: {low: -3, high: 3}
