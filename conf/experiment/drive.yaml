# @package _global_
# Tracks in a street, each frame's setting the next beam, against a fixed beam. A trial is one drive.
defaults:
  - override /scene: street
trials: 2
scene:
  snr_db: -16.0  # of a car at 30 m under an even beam; it falls with the fourth power of the range
link:
  min_rate: 2.0
experiment:
  name: drive
  frames: 30
  step_s: 0.1
  height_m: 6.0       # of the array above the objects
  wall_x_m: 14.0      # a wall along the street, which mirrors every object
  wall_loss_db: 12.0
  sector_deg: 45.0    # the half-width that is searched for newcomers; the fixed beam lights only this
  search_weight: 3.0  # of that sector, where a track at 30 m has 1
  guard_deg: 1.0      # the beam lights this much more than a track's extent and error
  movers:             # in place of the scene's targets
    - {position_m: [3.5, 22.0], velocity_mps: [0.0, 11.0]}
    - {position_m: [8.5, 62.0], velocity_mps: [0.0, -13.0]}
    - {position_m: [-3.0, 28.0], velocity_mps: [0.5, -1.3], size_m: [0.5, 0.5, 1.7], rcs_db: -10.0, limbs_mps: 1.0}
    - {position_m: [-2.0, 56.0], velocity_mps: [0.0, -6.0], size_m: [0.6, 1.8, 1.7], rcs_db: -6.0, appears_s: 1.0}
