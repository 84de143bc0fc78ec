# Case A of Darby and Nikolaou's study of experiment design for integral controllability.
# The gains were identified on an industrial FCC reactor-regenerator (Harmse 2007), and are scaled
# by typical operating ranges. The source does not say what the variables are.
format: 1
name: FCC regenerator, case A
description: Plant test for a 5 x 5 FCC regenerator, with bounds on the CVs only
studies: [design]
gains: gains.csv
mvs:
  u1: {}
  u2: {}
  u3: {}
  u4: {}
  u5: {}
cvs:
  y1: {max_variance: 0.50, noise_variance: 1}
  y2: {max_variance: 0.47, noise_variance: 1}
  y3: {max_variance: 0.44, noise_variance: 1}
  y4: {max_variance: 0.41, noise_variance: 1}
  y5: {max_variance: 0.38, noise_variance: 1}
