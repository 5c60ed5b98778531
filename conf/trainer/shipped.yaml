# The recipe of the weights inside the package.
defaults:
  - default

start_from: v1
max_steps: 12000
steps_per_epoch: 1000
learning_rate: 0.001
