# A panel on a mast, looking down at one target.
defaults:
  - one_target
  - _self_
num_antennas: 64
rows: 8  # of a URA; without this key the array is a ULA
targets:
  - {angle_deg: 20.0, spread_deg: 4.0, elevation_deg: -12.0, elevation_spread_deg: 3.0}
