# Two cars, a walker and a faint cyclist, in a frame of 32 symbols one slot apart.
defaults:
  - one_target
  - _self_
snr_db: 0.0
reciprocal: true       # a real rig's channel, a a^T
clutter_db: 30.0       # per receive antenna, over the noise
leakage_db: 40.0
chain_error_deg: 1.0
targets:
  - {angle_deg: 20.0, spread_deg: 3.0, range_m: 30.0, range_spread_m: 2.0, velocity_mps: 10.0}
  - {angle_deg: 4.0, spread_deg: 2.0, range_m: 46.0, range_spread_m: 2.0, velocity_mps: -12.0, relative_power_db: -8.0}
  - {angle_deg: -28.0, spread_deg: 1.5, range_m: 14.0, range_spread_m: 0.4, velocity_mps: 1.4, velocity_spread_mps: 1.0, relative_power_db: -6.0}
  - {angle_deg: -12.0, spread_deg: 0.5, range_m: 65.0, range_spread_m: 0.8, velocity_mps: 5.0, relative_power_db: -36.0}
slot:
  num_symbols: 32
  symbol_stride: 14    # symbol times from one symbol of the frame to the next
