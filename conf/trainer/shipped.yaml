# The recipe of the weights inside the package.
defaults:
  - default

max_steps: 24000
steps_per_epoch: 1000
learning_rate: 0.0025
