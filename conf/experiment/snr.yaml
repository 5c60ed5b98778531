# @package _global_
# The paper's RMSE against SNR, on its grid and in its window.
trials: 300
link:
  min_rate: 0.001
experiment:
  name: snr
  snr_db: [-30, -25, -20, -15, -10, -5, 0, 5, 10, 15, 20, 25]
  compare: [slot, fft2048+wls, fft2048, zoubir, dispare, dspe, capon, music]
  both_stages: true
  grid_step_deg: 0.1
  window_deg: 10.0
