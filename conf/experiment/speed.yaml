# @package _global_
# Time and memory of the calls that users make. Then each list is swept with the other two at their base values.
defaults:
  - /scene@experiment.call_scenes.panel: panel
  - /scene@experiment.call_scenes.street: street
  - _self_
scene:
  slot: {num_subcarriers: 198, subcarrier_spacing_hz: 480.0e+3}  # the same bandwidth, quicker to simulate
experiment:
  name: speed
  calls: [default, compiled, panel, street, radar]
  base: {num_antennas: 16, batch: 300, num_targets: 1}
  num_antennas: [8, 16, 32, 64, 160]
  batch: [1, 10, 100, 300, 1000, 10000]
  num_targets: [1, 2, 3, 4, 5]
  compare: [fft+ml, nn+ml, zoubir, dispare, dspe, capon, capon_exhaustive, music]
  grid_step_deg: 0.1  # the baselines search only the paper's window, and ours the whole field of view
  window_deg: 10.0
  seconds: 0.6        # spent on repeating each measurement
