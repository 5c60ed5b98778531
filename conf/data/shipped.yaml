# The domain of the weights inside the package.
defaults:
  - default

max_targets: 8
max_spread_deg: 25.0
validation_slots: 240  # The optimum of the prior's weight is flat, and fewer slots do not place it.
