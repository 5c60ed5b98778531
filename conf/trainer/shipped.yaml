# Together with data=shipped, this trains a network like the one inside the package.
defaults:
  - default

start_from: v2
max_steps: 40000
steps_per_epoch: 1000
learning_rate: 0.0015
