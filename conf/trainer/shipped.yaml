# The recipe of the weights inside the package, together with data=shipped.
defaults:
  - default

start_from: v2
max_steps: 44000
steps_per_epoch: 1000
learning_rate: 0.0015
