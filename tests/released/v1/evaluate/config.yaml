format_version: 1
trials: 2
seed: 0
device: cpu
beam: designed
signal: slot
full_chain: false
known_noise: true
estimator: {name: fft, refine: ml, fixed_step: null, weights: null}
scene:
  num_antennas: 16
  spacing: 0.5
  snr_db: 10.0
  noise_dbm: -90.0
  distribution: uniform
  rays: random
  num_rays: 100
  targets:
  - {angle_deg: 20.0, spread_deg: 3.0, range_m: 20.0, range_spread_m: 4.0, velocity_mps: 0.0}
  slot: {num_subcarriers: 792, num_symbols: 14, subcarrier_spacing_hz: 120000.0, carrier_hz: 28000000000.0,
    qam_order: 4}
link:
  user_angles_deg: [-40.0, -20.0]
  user_distance_m: 50.0
  user_noise_dbm: -90.0
  min_rate: 0.5
  tx_power_dbm: 30.0
front_end: {separation_m: 0.2, isolation_db: 40.0, rician_k_db: 20.0, taps_per_chain: 8,
  channel_error_db: -30.0, digital_cancellation_db: 60.0, si_limit_dbm: -60.0, design_margin_db: 1.0,
  headroom_db: 10.0}
experiment:
  name: default
  snr_db: [0, 10]
  compare: [music]
  grid_step_deg: 0.2
  window_deg: null
