# @package _global_
# The paper's RMSE against the true spread, on its grid and in its window.
defaults:
  - override /scene: two_targets

trials: 300
experiment:
  name: spread
  spread_deg: [1, 2, 3, 4, 5, 6, 7, 8]
  compare: [fft2048+wls, fft2048, zoubir, dispare, dspe, capon, music]
  both_stages: true
  grid_step_deg: 0.1
  window_deg: 10.0
