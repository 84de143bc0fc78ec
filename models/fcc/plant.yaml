# Synthetic: a made-up fluid catalytic cracker with its main fractionator. It has the shape of the
# unit in Vargan, Puk, Lubusik and Fikar, "Steady-State Optimality Analysis of MPC Controllers"
# (19 CVs, 10 MVs, 18 DVs), whose data are not public. Every tag, gain, limit
# and price here is invented.
#
# Costs are in dollars per unit, per hour: feed at its price, products at minus theirs. So the
# objective is minus the margin, and a loss is in dollars per hour. The limits below are those at
# the end of the history, and the values are the optimum within them on an average day.
#
# The history is three days of this unit under a simulated controller. fcc.ccf and fcc.mdl are
# that controller as a site would have it, as a ranked LP, to try `apcopt init` on.
format: 1
name: FCC unit
description: A catalytic cracker (19 CVs, 10 MVs) over three days of closed-loop control
synthetic: true
studies: [audit, target, condition, design, operability]
optimizer: soft
currency: USD
gains: gains.csv
gain_error: 0.05
history: history.csv.gz
mvs:
  FC101-FEED: {
    description: Fresh feed rate, units: m3/h, value: 265.53,
    low: 200, high: 275, ideal_low: 200, ideal_high: 275,
    cost: 530, typical_move: 4}
  TC104-PREHEAT: {
    description: Feed preheat temperature, units: degC, value: 207.95,
    low: 200, high: 260, ideal_low: 200, ideal_high: 260,
    cost: 1.5, weight: 0.06, setpoint: 230, typical_move: 4}
  TC110-RISER: {
    description: Riser outlet temperature, units: degC, value: 523.92,
    low: 518, high: 535, ideal_low: 518, ideal_high: 535,
    typical_move: 1.5}
  FC120-AIR: {
    description: Air to the regenerator, units: kNm3/h, value: 160.58,
    low: 120, high: 170, ideal_low: 120, ideal_high: 170,
    cost: 6, typical_move: 2}
  PC201-PRESSURE: {
    description: Fractionator top pressure, units: kPa, value: 107,
    low: 100, high: 107, ideal_low: 100, ideal_high: 130,
    typical_move: 2}
  TC205-TOP: {
    description: Fractionator top temperature, units: degC, value: 131.1,
    low: 115, high: 140, ideal_low: 115, ideal_high: 140,
    typical_move: 2}
  FC215-HCN: {
    description: Heavy naphtha draw, units: m3/h, value: 25.55,
    low: 10, high: 35, ideal_low: 10, ideal_high: 35,
    cost: -615, typical_move: 1.5}
  FC225-LCO: {
    description: Light cycle oil draw, units: m3/h, value: 45.29,
    low: 30, high: 60, ideal_low: 30, ideal_high: 60,
    cost: -590, typical_move: 2}
  FC235-PUMPAROUND: {
    description: Heavy cycle oil pumparound, units: m3/h, value: 380,
    low: 220, high: 380, ideal_low: 220, ideal_high: 380,
    weight: 0.02, setpoint: 300, typical_move: 15}
  FC245-QUENCH: {
    description: Bottoms quench flow, units: m3/h, value: 59.14,
    low: 30, high: 90, ideal_low: 30, ideal_high: 90,
    cost: 2.5, typical_move: 5}
cvs:
  QI112-CONVERSION: {
    description: Conversion, units: vol%, value: 73.53,
    low: 73.5, high: 80, ideal_low: 73.5, ideal_high: 80,
    soft_low: 0.03, soft_high: 0.03, noise_variance: 0.004}
  PDI115-SLIDE: {
    description: Slide valve pressure drop, units: kPa, value: 28.21,
    low: 22, high: 60, ideal_low: 22, ideal_high: 60,
    soft_low: 0.2, soft_high: 0.2, noise_variance: 0.1}
  II120-BLOWER: {
    description: Air blower load, units: "%", value: 97.8,
    low: 65, high: 98, ideal_low: 65, ideal_high: 98,
    soft_low: 0.2, soft_high: 0.2, noise_variance: 0.1}
  TI121-REGEN: {
    description: Regenerator bed temperature, units: degC, value: 696.44,
    low: 680, high: 725, ideal_low: 680, ideal_high: 725,
    soft_low: 0.2, soft_high: 0.2, noise_variance: 0.2}
  TI123-CYCLONE: {
    description: Regenerator cyclone temperature, units: degC, value: 719.39,
    low: 690, high: 745, ideal_low: 690, ideal_high: 745,
    soft_low: 0.3, soft_high: 0.3, noise_variance: 0.3}
  AI125-OXYGEN: {
    description: Oxygen in the flue gas, units: vol%, value: 1.21,
    low: 1.2, high: 3.5, ideal_low: 1.2, ideal_high: 3.5,
    soft_low: 0.01, soft_high: 0.01, noise_variance: 0.0005}
  ZI205-REFLUX: {
    description: Reflux valve position, units: "%", value: 51.31,
    low: 15, high: 85, ideal_low: 15, ideal_high: 85,
    soft_low: 0.4, soft_high: 0.4, noise_variance: 0.5}
  AI206-NAPHTHA90: {
    description: Light naphtha 90% point, units: degC, value: 159.93,
    low: 145, high: 160, ideal_low: 145, ideal_high: 160,
    soft_low: 0.07, soft_high: 0.07, noise_variance: 0.02}
  TI208-DRUM: {
    description: Overhead drum temperature, units: degC, value: 40.46,
    low: 30, high: 48, ideal_low: 30, ideal_high: 48,
    soft_low: 0.09, soft_high: 0.09, noise_variance: 0.03}
  FI209-NAPHTHA: {
    description: Light naphtha product, units: m3/h, value: 128.59,
    low: 90, high: 145, ideal_low: 90, ideal_high: 145,
    soft_low: 0.3, soft_high: 0.3, noise_variance: 0.3, cost: -630}
  PDI210-FLOODING: {
    description: Fractionator pressure drop, units: kPa, value: 13.46,
    low: 8, high: 16.5, ideal_low: 8, ideal_high: 16.5,
    soft_low: 0.04, soft_high: 0.04, noise_variance: 0.007}
  AI216-HCN95: {
    description: Heavy naphtha 95% point, units: degC, value: 220.9,
    low: 200, high: 221, ideal_low: 200, ideal_high: 221,
    soft_low: 0.1, soft_high: 0.1, noise_variance: 0.04}
  AI226-LCO95: {
    description: Light cycle oil 95% point, units: degC, value: 355.9,
    low: 335, high: 356, ideal_low: 335, ideal_high: 360,
    soft_low: 0.1, soft_high: 0.1, noise_variance: 0.06}
  AI227-FLASH: {
    description: Light cycle oil flash point, units: degC, value: 70.93,
    low: 60, high: 85, ideal_low: 60, ideal_high: 85,
    soft_low: 0.1, soft_high: 0.1, noise_variance: 0.06}
  TI241-BOTTOM: {
    description: Fractionator bottom temperature, units: degC, value: 360.9,
    low: 345, high: 361, ideal_low: 345, ideal_high: 365,
    soft_low: 0.1, soft_high: 0.1, noise_variance: 0.04}
  AI246-GRAVITY: {
    description: Slurry density, units: kg/m3, value: 1060.87,
    low: 1020, high: 1095, ideal_low: 1020, ideal_high: 1095,
    soft_low: 0.4, soft_high: 0.4, noise_variance: 0.6}
  FI247-SLURRY: {
    description: Slurry product, units: m3/h, value: 21.42,
    low: 10, high: 35, ideal_low: 10, ideal_high: 35,
    soft_low: 0.1, soft_high: 0.1, noise_variance: 0.06, cost: -390}
  SI301-WETGAS: {
    description: Wet gas compressor load, units: "%", value: 97.9,
    low: 70, high: 98, ideal_low: 70, ideal_high: 98,
    soft_low: 0.1, soft_high: 0.1, noise_variance: 0.08}
  FI305-LPG: {
    description: LPG product, units: m3/h, value: 67.42,
    low: 45, high: 80, ideal_low: 45, ideal_high: 80,
    soft_low: 0.2, soft_high: 0.2, noise_variance: 0.1, cost: -450}
dvs:
  AI102-DENSITY: {
    description: Feed density, units: kg/m3, value: 918, low: 915, high: 921}
  AI103-CARBON: {
    description: Feed carbon residue, units: wt%, value: 1.2, low: 1.05, high: 1.35}
  AI105-SULPHUR: {
    description: Feed sulphur, units: wt%, value: 0.6, low: 0.5, high: 0.7}
  AI106-NITROGEN: {
    description: Feed basic nitrogen, units: ppm, value: 350, low: 310, high: 390}
  AI131-NICKEL: {
    description: Nickel on the catalyst, units: ppm, value: 1400, low: 1300, high: 1500}
  AI132-ACTIVITY: {
    description: Catalyst activity, units: wt%, value: 70, low: 69, high: 71}
  FI133-CATALYST: {
    description: Fresh catalyst addition, units: t/d, value: 4, low: 3.4, high: 4.6}
  TI001-AMBIENT: {
    description: Air temperature, units: degC, value: 18, low: 10, high: 26}
  TI002-COOLING: {
    description: Cooling water temperature, units: degC, value: 24, low: 21, high: 27}
  AI003-HUMIDITY: {
    description: Air humidity, units: "%", value: 60, low: 40, high: 80}
  PI004-STEAM: {
    description: Turbine steam pressure, units: kPa, value: 4100, low: 4000, high: 4200}
  FI107-DISPERSION: {
    description: Feed dispersion steam, units: t/h, value: 5, low: 4.6, high: 5.4}
  FI113-STRIPPING: {
    description: Catalyst stripping steam, units: t/h, value: 4.5, low: 4.1, high: 4.9}
  FI108-RECYCLE: {
    description: Slurry recycled to the riser, units: m3/h, value: 4, low: 3, high: 5}
  FI203-SLOPS: {
    description: Slop naphtha to the fractionator, units: m3/h, value: 3, low: 2, high: 4}
  FI302-OFFGAS: {
    description: Off-gas from other units, units: t/h, value: 2, low: 1.4, high: 2.6}
  FI228-STRIPPER: {
    description: Light cycle oil stripping steam, units: t/h, value: 0.9, low: 0.75, high: 1.05}
  QI218-REBOILER: {
    description: Heat drawn by the gas plant, units: MW, value: 9, low: 8, high: 10}
dynamics:  # minutes
  QI112-CONVERSION: {
    FC101-FEED: {lag: 18, delay: 10}, TC104-PREHEAT: {lag: 20, delay: 10},
    TC110-RISER: {lag: 19, delay: 10}, PC201-PRESSURE: {lag: 14, delay: 10},
    AI102-DENSITY: {lag: 14, delay: 10}, AI103-CARBON: {lag: 14, delay: 10},
    AI105-SULPHUR: {lag: 14, delay: 10}, AI106-NITROGEN: {lag: 16, delay: 10},
    AI132-ACTIVITY: {lag: 17, delay: 10}, FI133-CATALYST: {lag: 22, delay: 10},
    FI107-DISPERSION: {lag: 13, delay: 10}}
  PDI115-SLIDE: {
    FC101-FEED: {lag: 7}, TC104-PREHEAT: {lag: 6}, TC110-RISER: {lag: 6}, PC201-PRESSURE: {lag: 4},
    AI103-CARBON: {lag: 5}, FI113-STRIPPING: {lag: 6}}
  II120-BLOWER: {
    FC120-AIR: {lag: 7}, PC201-PRESSURE: {lag: 7}, TI001-AMBIENT: {lag: 7},
    AI003-HUMIDITY: {lag: 8}}
  TI121-REGEN: {
    FC101-FEED: {lag: 23}, TC104-PREHEAT: {lag: 20}, TC110-RISER: {lag: 19}, FC120-AIR: {lag: 17},
    AI102-DENSITY: {lag: 16}, AI103-CARBON: {lag: 21}, AI131-NICKEL: {lag: 12},
    AI132-ACTIVITY: {lag: 13}, FI113-STRIPPING: {lag: 19}, FI108-RECYCLE: {lag: 20}}
  TI123-CYCLONE: {
    FC101-FEED: {lag: 14}, TC104-PREHEAT: {lag: 23}, TC110-RISER: {lag: 12}, FC120-AIR: {lag: 21},
    AI103-CARBON: {lag: 18}, AI132-ACTIVITY: {lag: 16}, FI113-STRIPPING: {lag: 23},
    FI108-RECYCLE: {lag: 17}}
  AI125-OXYGEN: {
    FC101-FEED: {lag: 19, delay: 10}, TC104-PREHEAT: {lag: 17, delay: 10},
    TC110-RISER: {lag: 15, delay: 10}, FC120-AIR: {lag: 20, delay: 10},
    AI103-CARBON: {lag: 20, delay: 10}, AI105-SULPHUR: {lag: 18, delay: 10},
    AI003-HUMIDITY: {lag: 11, delay: 10}, FI113-STRIPPING: {lag: 20, delay: 10},
    FI108-RECYCLE: {lag: 12, delay: 10}}
  ZI205-REFLUX: {
    FC101-FEED: {lag: 5}, TC110-RISER: {lag: 6}, TC205-TOP: {lag: 5}, FC215-HCN: {lag: 4},
    FC235-PUMPAROUND: {lag: 7}, FI203-SLOPS: {lag: 4}, QI218-REBOILER: {lag: 7}}
  AI206-NAPHTHA90: {
    PC201-PRESSURE: {lag: 20, delay: 10}, TC205-TOP: {lag: 18, delay: 10},
    FI107-DISPERSION: {lag: 19, delay: 10}, FI203-SLOPS: {lag: 20, delay: 10}}
  TI208-DRUM: {
    FC101-FEED: {lag: 19}, TC110-RISER: {lag: 20}, TC205-TOP: {lag: 22},
    FC235-PUMPAROUND: {lag: 22}, TI001-AMBIENT: {lag: 15}, TI002-COOLING: {lag: 17},
    QI218-REBOILER: {lag: 18}}
  FI209-NAPHTHA: {
    FC101-FEED: {lag: 5}, TC104-PREHEAT: {lag: 5}, TC110-RISER: {lag: 6}, PC201-PRESSURE: {lag: 5},
    TC205-TOP: {lag: 7}, AI102-DENSITY: {lag: 5}, AI106-NITROGEN: {lag: 5},
    AI132-ACTIVITY: {lag: 5}, FI203-SLOPS: {lag: 5}}
  PDI210-FLOODING: {
    FC101-FEED: {lag: 7}, TC110-RISER: {lag: 4}, PC201-PRESSURE: {lag: 7}, TC205-TOP: {lag: 5},
    FC235-PUMPAROUND: {lag: 7}, FI107-DISPERSION: {lag: 5}, FI113-STRIPPING: {lag: 7},
    QI218-REBOILER: {lag: 6}}
  AI216-HCN95: {
    FC101-FEED: {lag: 11, delay: 10}, TC110-RISER: {lag: 17, delay: 10},
    PC201-PRESSURE: {lag: 17, delay: 10}, TC205-TOP: {lag: 19, delay: 10},
    FC215-HCN: {lag: 15, delay: 10}, AI102-DENSITY: {lag: 12, delay: 10}}
  AI226-LCO95: {
    FC101-FEED: {lag: 19, delay: 10}, TC104-PREHEAT: {lag: 12, delay: 10},
    TC110-RISER: {lag: 16, delay: 10}, PC201-PRESSURE: {lag: 14, delay: 10},
    TC205-TOP: {lag: 14, delay: 10}, FC215-HCN: {lag: 19, delay: 10},
    FC225-LCO: {lag: 16, delay: 10}, FC235-PUMPAROUND: {lag: 11, delay: 10},
    AI102-DENSITY: {lag: 20, delay: 10}, AI132-ACTIVITY: {lag: 12, delay: 10},
    FI108-RECYCLE: {lag: 18, delay: 10}}
  AI227-FLASH: {
    FC101-FEED: {lag: 18, delay: 10}, TC205-TOP: {lag: 13, delay: 10},
    FC215-HCN: {lag: 12, delay: 10}, FC225-LCO: {lag: 12, delay: 10},
    FI228-STRIPPER: {lag: 18, delay: 10}}
  TI241-BOTTOM: {
    FC101-FEED: {lag: 20}, TC110-RISER: {lag: 16}, PC201-PRESSURE: {lag: 21}, TC205-TOP: {lag: 14},
    FC215-HCN: {lag: 23}, FC225-LCO: {lag: 19}, FC235-PUMPAROUND: {lag: 16},
    FC245-QUENCH: {lag: 23}, FI108-RECYCLE: {lag: 20}}
  AI246-GRAVITY: {
    FC101-FEED: {lag: 17, delay: 10}, TC110-RISER: {lag: 12, delay: 10},
    TC205-TOP: {lag: 21, delay: 10}, FC215-HCN: {lag: 16, delay: 10},
    FC225-LCO: {lag: 15, delay: 10}, AI102-DENSITY: {lag: 19, delay: 10},
    AI105-SULPHUR: {lag: 17, delay: 10}}
  FI247-SLURRY: {
    FC101-FEED: {lag: 7}, TC104-PREHEAT: {lag: 8}, TC110-RISER: {lag: 6}, PC201-PRESSURE: {lag: 8},
    TC205-TOP: {lag: 7}, FC215-HCN: {lag: 7}, FC225-LCO: {lag: 6}, AI102-DENSITY: {lag: 7},
    AI106-NITROGEN: {lag: 7}, AI132-ACTIVITY: {lag: 6}, FI133-CATALYST: {lag: 8},
    FI108-RECYCLE: {lag: 6}}
  SI301-WETGAS: {
    FC101-FEED: {lag: 7}, TC104-PREHEAT: {lag: 7}, TC110-RISER: {lag: 6}, PC201-PRESSURE: {lag: 5},
    TC205-TOP: {lag: 5}, AI131-NICKEL: {lag: 6}, AI132-ACTIVITY: {lag: 5}, TI002-COOLING: {lag: 7},
    PI004-STEAM: {lag: 8}, FI302-OFFGAS: {lag: 8}}
  FI305-LPG: {
    FC101-FEED: {lag: 7}, TC104-PREHEAT: {lag: 6}, TC110-RISER: {lag: 6}, PC201-PRESSURE: {lag: 5},
    AI102-DENSITY: {lag: 8}, AI106-NITROGEN: {lag: 7}, AI132-ACTIVITY: {lag: 7},
    FI133-CATALYST: {lag: 6}, FI302-OFFGAS: {lag: 5}}
