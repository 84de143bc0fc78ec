# Synthetic: a simulated column. Its gains, limits, costs and history are all invented.
format: 1
name: Crude column
synthetic: true
currency: USD
gains:
  TOP_EP: {TOP_DRAW: 1.6, SIDE_DRAW: -0.9, BOT_DUTY: 0.7, MID_DUTY: 1.2, TOP_DUTY: 1.44}
  SIDE_EP: {TOP_DRAW: -0.7, SIDE_DRAW: 2.1, BOT_DUTY: 1.1, MID_DUTY: 1.52, TOP_DUTY: 1.83}
  TOP_T: {TOP_DRAW: 1.4, SIDE_DRAW: 0.8, BOT_DUTY: -0.9, MID_DUTY: 1.16, TOP_DUTY: 1.27}
  MID_T: {TOP_DRAW: 0.9, SIDE_DRAW: 1.7, BOT_DUTY: 0.4, MID_DUTY: 1.19, TOP_DUTY: 1.17}
  BOT_T: {TOP_DRAW: -0.5, SIDE_DRAW: 0.9, BOT_DUTY: 2.6, MID_DUTY: 1.14, TOP_DUTY: 1.26}
mvs:
  TOP_DRAW: {low: -0.5, high: 0.5, ideal_low: -0.5, ideal_high: 0.5, cost: -1000.0}
  SIDE_DRAW: {low: -0.5, high: 0.5, ideal_low: -0.5, ideal_high: 0.5, cost: -600.0}
  BOT_DUTY: {low: -0.5, high: 0.5, ideal_low: -0.5, ideal_high: 0.5, cost: 300.0}
cvs:
  TOP_EP: {low: -0.5, high: 0.5, ideal_low: -0.5, ideal_high: 0.5, rank: 2}
  SIDE_EP: {low: -0.5, high: 0.5, ideal_low: -0.5, ideal_high: 0.5, rank: 2}
  TOP_T: {low: -1.0, high: 1.0, ideal_low: -1.0, ideal_high: 1.0, rank: 3}
  MID_T: {low: -1.0, high: 1.0, ideal_low: -1.0, ideal_high: 1.0, rank: 3}
  BOT_T: {low: -0.5, high: 0.5, ideal_low: -0.5, ideal_high: 0.5, rank: 1}
dvs: [MID_DUTY, TOP_DUTY]
history: crude.csv.gz
