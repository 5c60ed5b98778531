format_version: 1
data:
  num_antennas: [8, 64]
  max_targets: 5
  max_angle_deg: 70.0
  max_spread_deg: 10.0
  snr_db: [-15.0, 35.0]
  num_snapshots: [16, 20000]
  max_chain_error_deg: 5.0
  distribution: uniform
  antennas_per_batch: 1024
  validation_slots: 1
  num_workers: 0
model:
  width: 6
  dilations: [1, 2]
trainer: {max_steps: 4, steps_per_epoch: 2, learning_rate: 0.004, weight_decay: 0.02,
  accelerator: cpu, devices: 1, num_nodes: 1, precision: 32-true}
seed: 0
