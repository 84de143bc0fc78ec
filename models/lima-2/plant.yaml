# Lima and Georgakis (2006), case 2: two outputs and one input of a steam methane reformer, scaled.
format: 1
name: lima-2
description: Two CVs and one MV; the disturbance moves both (Lima and Georgakis)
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
  w1: {low: -1, high: 1}
