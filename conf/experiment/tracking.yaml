# @package _global_
# Estimate, design from the estimate, transmit, and repeat. A trial is one track.
full_chain: true
trials: 20
scene:
  snr_db: -10.0  # under an even beam; the target's reflectivity then stays fixed
  targets:
    - {angle_deg: 0.0, spread_deg: 3.0, velocity_mps: 10.0}
link:
  min_rate: 4.0
experiment:
  name: tracking
  steps: 30
  step_deg: 1.0   # how far the targets move between two slots
  guard_deg: 3.0  # the beam lights this much more than the estimated spread
