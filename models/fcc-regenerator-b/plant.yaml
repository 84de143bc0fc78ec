# Case B of Darby and Nikolaou's study of experiment design for integral controllability.
# The gains were identified on an industrial FCC reactor-regenerator (Harmse 2007), and are scaled
# by typical operating ranges. The source does not say what the variables are.
format: 1
name: FCC regenerator, case B
description: Plant test for a 5 x 5 FCC regenerator, with bounds on every MV and CV
studies: [design]
gains: gains.csv
mvs:
  u1: {max_variance: 0.5}
  u2: {max_variance: 0.5}
  u3: {max_variance: 0.5}
  u4: {max_variance: 0.5}
  u5: {max_variance: 0.5}
cvs:
  y1: {max_variance: 0.5, noise_variance: 0.0225}
  y2: {max_variance: 0.5, noise_variance: 0.0225}
  y3: {max_variance: 0.5, noise_variance: 0.0225}
  y4: {max_variance: 0.5, noise_variance: 0.0225}
  y5: {max_variance: 0.5, noise_variance: 0.0225}
