# @package _global_
# RMSE against SNR, with every method searching the whole field of view.
experiment:
  name: default
  snr_db: [-10, -5, 0, 10, 25]
  compare: [fft2048+wls, fft2048, zoubir, dispare, dspe, capon, music]
  both_stages: true   # show fft+ml and nn+ml, wherever the network serves the scene
  grid_step_deg: 0.2  # of the baselines
  window_deg: null    # how far beyond the true angles every method searches; null is everywhere
