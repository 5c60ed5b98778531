# @package _global_
# Detection, false alarms and errors against the clutter's level, beside the usual radar chain.
defaults:
  - override /scene: street
trials: 10
experiment:
  name: street
  clutter_db: [0, 20, 40, 60, 80]
