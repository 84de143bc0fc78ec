# The heavy oil fractionator of the Shell standard control problem (Prett and Morari, The Shell
# Process Control Workshop, 1987). Every variable is a scaled deviation from the design point.
#
# Published: the 35 gains; the MV limits and DV ranges of +-0.5; the aims of holding both end
# points at 0 and of least bottoms reflux duty; the low limit of the bottoms reflux temperature.
# Ours: the other temperature limits, the size of the cost, and one limit set tighter than its
# ideal, for `apcopt audit shell` to find.
format: 1
name: Shell fractionator
description: Shell's heavy oil fractionator, with published gains and one clamp to find
studies: [audit, target, operability, condition]
optimizer: lp
gains: gains.csv
mvs:
  top_draw:            {low: -0.5, high: 0.3, ideal_low: -0.5, ideal_high: 0.5}
  side_draw:           {low: -0.5, high: 0.5, ideal_low: -0.5, ideal_high: 0.5}
  bottoms_reflux_duty: {low: -0.5, high: 0.5, ideal_low: -0.5, ideal_high: 0.5, cost: 1}
cvs:
  top_end_point:       {low: 0, high: 0, ideal_low: 0, ideal_high: 0}
  side_end_point:      {low: 0, high: 0, ideal_low: 0, ideal_high: 0}
  top_temp:            {low: -0.5, high: 0.5, ideal_low: -0.5, ideal_high: 0.5}
  upper_reflux_temp:   {low: -0.5, high: 0.5, ideal_low: -0.5, ideal_high: 0.5}
  side_draw_temp:      {low: -0.5, high: 0.5, ideal_low: -0.5, ideal_high: 0.5}
  inter_reflux_temp:   {low: -0.5, high: 0.5, ideal_low: -0.5, ideal_high: 0.5}
  bottoms_reflux_temp: {low: -0.5, high: 0.5, ideal_low: -0.5, ideal_high: 0.5}
dvs:
  inter_reflux_duty:   {low: -0.5, high: 0.5}
  upper_reflux_duty:   {low: -0.5, high: 0.5}
