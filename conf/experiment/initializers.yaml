# @package _global_
# The FFT stage against the network, before and after refinement.
trials: 200
beam: even
experiment:
  name: initializers
  compare: [fft, nn, fft+ml, nn+ml]
  sweeps:  # with the count unknown, and copies of the scene's first target
    snr_db: [-20, -15, -10, 0, 10, 25]
    separation_deg: [8, 10, 12, 14, 18]
    num_targets: [1, 2, 3, 4, 5, 6]
  scenes:  # with the count given; each changes these keys of the scene
    -10 dB: {snr_db: -10, targets: [{angle_deg: -25, spread_deg: 3.5}]}
    0 dB: {snr_db: 0, targets: [{angle_deg: -25, spread_deg: 3.5}]}
    10 dB: {snr_db: 10, targets: [{angle_deg: -25, spread_deg: 3.5}]}
    25 dB: {snr_db: 25, targets: [{angle_deg: -25, spread_deg: 3.5}]}
    point: {snr_db: 20, targets: [{angle_deg: 12, spread_deg: 0}]}
    close pair: {targets: [{angle_deg: 3, spread_deg: 2}, {angle_deg: 11, spread_deg: 2}]}
    15 dB gap:
      snr_db: 15
      targets: [{angle_deg: -10, spread_deg: 3}, {angle_deg: 8, spread_deg: 2, relative_power_db: -15}]
    wide: {targets: [{angle_deg: 15, spread_deg: 9}]}
    wide pair: {targets: [{angle_deg: -15, spread_deg: 7}, {angle_deg: 12, spread_deg: 7}]}
    beyond training: {targets: [{angle_deg: 5, spread_deg: 16}]}  # past the 10° of `python train.py` at its defaults
