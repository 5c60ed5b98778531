# @package _global_
# `speed` within three minutes: smaller sweeps, and no compiling.
defaults:
  - speed
  - _self_
experiment:
  calls: [default, panel, street, radar]
  num_antennas: [16, 32]
  batch: [1, 300]
  num_targets: [1, 3]
  compare: [fft+ml, nn+ml, zoubir, dispare, music]
  seconds: 0.25
