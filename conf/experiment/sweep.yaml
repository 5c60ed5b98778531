# @package _global_
# RMSE against any one number of the scene, the link or the front end.
experiment:
  name: sweep
  # Such as scene.slot.num_symbols, link.min_rate, scene.targets.0.range_spread_m, scene.num_chains,
  # bandwidth_hz, or separation_deg for a pair.
  key: scene.num_antennas
  values: [8, 16, 32]
  compare: [zoubir, dispare, capon, music]
  both_stages: true   # show fft+ml and nn+ml, wherever the network serves the scenes
  grid_step_deg: 0.2  # of the baselines
  window_deg: null    # how far beyond the true angles every method searches; null is everywhere
