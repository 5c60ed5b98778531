defaults:
  - quiet_hydra
  - _self_
  - estimator: fft
  - scene: one_target
  - link: default
  - front_end: default
  - experiment: default
  - override hydra/job_logging: none

trials: 100
seed: 0
device: cpu
beam: designed     # or even
signal: slot       # or independent: Gaussian snapshots, the case that the CRB describes
full_chain: false  # true adds self-interference, the cancellers and saturation to each slot
known_noise: true  # false makes every method estimate the noise power

output_dir: null   # null is a new folder under outputs/; a folder that holds the same run is resumed
shard: 0           # this process does every num_shards-th piece of the work
num_shards: 1
