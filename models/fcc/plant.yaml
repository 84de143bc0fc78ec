# Synthetic: a made-up fluid catalytic cracker with its main fractionator. It has the shape of the
# unit in Vargan, Puk, Lubusik and Fikar, "Steady-State Optimality Analysis of MPC Controllers"
# (19 CVs, 10 MVs, 18 DVs, 48 hourly samples), whose data are not public. Every tag, gain, limit
# and price here is invented.
#
# Costs are in dollars per unit, per hour: feed at its price, products at minus theirs. So the
# objective is minus the margin, and a loss is in dollars per hour. The values and limits below
# are those at the end of the history.
format: 1
name: FCC unit
description: A catalytic cracker (19 CVs, 10 MVs) over two days in which three clamps cost money
synthetic: true
studies: [audit, target, operability]
optimizer: soft
currency: USD
gains: gains.csv
history: history.csv
mvs:
  FC101-FEED: {
    description: Fresh feed rate, units: m3/h, value: 262.9,
    low: 200, high: 275, ideal_low: 200, ideal_high: 275,
    cost: 530, typical_move: 4}
  TC104-PREHEAT: {
    description: Feed preheat temperature, units: degC, value: 215,
    low: 200, high: 260, ideal_low: 200, ideal_high: 260,
    cost: 1.5, weight: 0.6, setpoint: 230, typical_move: 4}
  TC110-RISER: {
    description: Riser outlet temperature, units: degC, value: 524.9,
    low: 518, high: 535, ideal_low: 518, ideal_high: 535,
    typical_move: 1.5}
  FC120-AIR: {
    description: Air to the regenerator, units: kNm3/h, value: 158.5,
    low: 120, high: 170, ideal_low: 120, ideal_high: 170,
    cost: 6, typical_move: 2}
  PC201-PRESSURE: {
    description: Fractionator top pressure, units: kPa, value: 107,
    low: 100, high: 107, ideal_low: 100, ideal_high: 130,
    typical_move: 2}
  TC205-TOP: {
    description: Fractionator top temperature, units: degC, value: 130.7,
    low: 115, high: 140, ideal_low: 115, ideal_high: 140,
    typical_move: 2}
  FC215-HCN: {
    description: Heavy naphtha draw, units: m3/h, value: 25.2,
    low: 10, high: 35, ideal_low: 10, ideal_high: 35,
    cost: -615, typical_move: 1.5}
  FC225-LCO: {
    description: Light cycle oil draw, units: m3/h, value: 44.4,
    low: 30, high: 60, ideal_low: 30, ideal_high: 60,
    cost: -590, typical_move: 2}
  FC235-PUMPAROUND: {
    description: Heavy cycle oil pumparound, units: m3/h, value: 318.1,
    low: 220, high: 380, ideal_low: 220, ideal_high: 380,
    weight: 0.2, setpoint: 300, typical_move: 15}
  FC245-QUENCH: {
    description: Bottoms quench flow, units: m3/h, value: 47.8,
    low: 30, high: 90, ideal_low: 30, ideal_high: 90,
    cost: 2.5, typical_move: 5}
cvs:
  QI112-CONVERSION: {
    description: Conversion, units: vol%, value: 73.61,
    low: 73.5, high: 80, ideal_low: 73.5, ideal_high: 80, soft_low: 0.1, soft_high: 0.1}
  PDI115-SLIDE: {
    description: Slide valve pressure drop, units: kPa, value: 29.18,
    low: 22, high: 60, ideal_low: 22, ideal_high: 60, soft_low: 1, soft_high: 1}
  II120-BLOWER: {
    description: Air blower load, units: "%", value: 96.51,
    low: 65, high: 98, ideal_low: 65, ideal_high: 98, soft_low: 0.5, soft_high: 0.5}
  TI121-REGEN: {
    description: Regenerator bed temperature, units: degC, value: 699.34,
    low: 680, high: 725, ideal_low: 680, ideal_high: 725, soft_low: 1, soft_high: 1}
  TI123-CYCLONE: {
    description: Regenerator cyclone temperature, units: degC, value: 721.18,
    low: 690, high: 745, ideal_low: 690, ideal_high: 745, soft_low: 1, soft_high: 1}
  AI125-OXYGEN: {
    description: Oxygen in the flue gas, units: vol%, value: 1.29,
    low: 1.2, high: 3.5, ideal_low: 1.2, ideal_high: 3.5, soft_low: 0.1, soft_high: 0.1}
  ZI205-REFLUX: {
    description: Reflux valve position, units: "%", value: 58.82,
    low: 15, high: 85, ideal_low: 15, ideal_high: 85, soft_low: 2, soft_high: 2}
  AI206-NAPHTHA90: {
    description: Light naphtha 90% point, units: degC, value: 159.51,
    low: 145, high: 160, ideal_low: 145, ideal_high: 160, soft_low: 0.5, soft_high: 0.5}
  TI208-DRUM: {
    description: Overhead drum temperature, units: degC, value: 41.57,
    low: 30, high: 48, ideal_low: 30, ideal_high: 48, soft_low: 0.5, soft_high: 0.5}
  FI209-NAPHTHA: {
    description: Light naphtha product, units: m3/h, value: 127.19,
    low: 90, high: 145, ideal_low: 90, ideal_high: 145, soft_low: 1, soft_high: 1,
    cost: -630}
  PDI210-FLOODING: {
    description: Fractionator pressure drop, units: kPa, value: 14.14,
    low: 8, high: 16.5, ideal_low: 8, ideal_high: 16.5, soft_low: 0.2, soft_high: 0.2}
  AI216-HCN95: {
    description: Heavy naphtha 95% point, units: degC, value: 220.45,
    low: 200, high: 221, ideal_low: 200, ideal_high: 221, soft_low: 0.5, soft_high: 0.5}
  AI226-LCO95: {
    description: Light cycle oil 95% point, units: degC, value: 355.52,
    low: 335, high: 356, ideal_low: 335, ideal_high: 360, soft_low: 0.5, soft_high: 0.5}
  AI227-FLASH: {
    description: Light cycle oil flash point, units: degC, value: 70.58,
    low: 60, high: 85, ideal_low: 60, ideal_high: 85, soft_low: 1, soft_high: 1}
  TI241-BOTTOM: {
    description: Fractionator bottom temperature, units: degC, value: 364.51,
    low: 345, high: 365, ideal_low: 345, ideal_high: 365, soft_low: 0.5, soft_high: 0.5}
  AI246-GRAVITY: {
    description: Slurry density, units: kg/m3, value: 1060.79,
    low: 1020, high: 1095, ideal_low: 1020, ideal_high: 1095, soft_low: 2, soft_high: 2}
  FI247-SLURRY: {
    description: Slurry product, units: m3/h, value: 21.83,
    low: 10, high: 35, ideal_low: 10, ideal_high: 35, soft_low: 0.5, soft_high: 0.5,
    cost: -390}
  SI301-WETGAS: {
    description: Wet gas compressor load, units: "%", value: 97.54,
    low: 70, high: 98, ideal_low: 70, ideal_high: 98, soft_low: 0.5, soft_high: 0.5}
  FI305-LPG: {
    description: LPG product, units: m3/h, value: 66.9,
    low: 45, high: 80, ideal_low: 45, ideal_high: 80, soft_low: 1, soft_high: 1,
    cost: -450}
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
