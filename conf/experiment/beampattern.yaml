# @package _global_
# The paper's beampattern, at the rate of its text and at that of its caption.
defaults:
  - override /scene: wide_target

link:
  user_angles_deg: [-40.0, -20.0, -10.0]
front_end:
  taps_per_chain: 16  # half of the paths, as at 16 antennas
experiment:
  name: beampattern
  min_rate: [4.0, 0.5]
