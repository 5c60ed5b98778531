# The scene of the paper's spread study.
defaults:
  - one_target

snr_db: 25.0
targets:
  - {angle_deg: 0.0, spread_deg: 3.0}
  - {angle_deg: 20.0, spread_deg: 3.0}
