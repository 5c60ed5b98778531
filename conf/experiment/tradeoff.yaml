# @package _global_
# What the users' rate and the SI limit cost the radar, and what a beam that minimises the CRB gains.
full_chain: true
trials: 200
aim_error_deg: 0.0  # the limits alone are to cost illumination here
scene:
  snr_db: -10.0  # under an even beam; the target's reflectivity then stays fixed
experiment:
  name: tradeoff
  min_rate: [0.5, 4, 6, 8, 9, 10, 10.5]
  si_limit_dbm: [-76, -72, -68, -64, -60, -56, -52]
  objective_aim_error_deg: [0, 0.5, 1, 2]  # the paper's beam and the CRB's are compared at each of these errors of aim
