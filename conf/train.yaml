defaults:
  - quiet_hydra
  - data: default
  - model: default
  - trainer: default
  - override hydra/job_logging: none
  - _self_

seed: 0
output_dir: outputs/train/${now:%Y-%m-%d_%H-%M-%S}  # a folder that holds the same run is resumed
