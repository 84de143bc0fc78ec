# Lima and Georgakis (2006), equation 7: part of a steam methane reformer, scaled.
format: 1
name: reformer
description: Three CVs and two MVs of a steam methane reformer (Lima and Georgakis)
studies: [operability]
gains:
  y1: {u1: 1.41, u2: 0.27, w1: 0.2}
  y2: {u1: -0.39, u2: -0.2, w1: 0.4}
  y3: {u1: 0.66, u2: 0.49, w1: 0.4}
mvs:
  u1: {low: -1, high: 1}
  u2: {low: -1, high: 1}
cvs:
  y1: {low: -1, high: 1}
  y2: {low: -1, high: 1}
  y3: {low: -1, high: 1}
dvs:
  w1: {low: -1, high: 1}
