# @package _global_
# Panels: RMSE against SNR under an even beam, beside the CRB, MUSIC and, up to 16 antennas, Zoubir's search.
defaults:
  - override /scene: panel
trials: 30
experiment:
  name: elevation
  snr_db: [-10, 0, 10, 20]
  cases:  # each has the scene's array unless it gives rows and columns
    slots: {signal: slot}
    independent: {signal: independent}
    slots on 4 x 4: {signal: slot, rows: 4, columns: 4}
  grid_step_deg: 0.5  # of the search
  window_deg: 4.0     # about the true centre; it tries spreads up to twice this
