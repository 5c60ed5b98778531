# The scene of the paper's beampattern.
defaults:
  - one_target

num_antennas: 32
snr_db: 25.0
targets:
  - {angle_deg: 20.0, spread_deg: 8.0}
