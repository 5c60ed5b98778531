defaults:
  - quiet_hydra
  - data: default
  - model: default
  - trainer: default
  - override hydra/job_logging: none
  - _self_

seed: 0
output_dir: outputs/train/${now:%Y-%m-%d_%H-%M-%S}  # a folder that holds the same run is resumed; a sweep adds /JOB

hydra:
  help:
    template: |
      usage: python train.py [KEY=VALUE ...], or fdisac train [KEY=VALUE ...]

      Trains the coarse network on simulated covariances, and writes its weights under outputs/train/.
      Trained weights ship with the package, so this is needed only for another array or other scenes.

        python train.py                                     the default, in under ten minutes
        python train.py data.positions=array.csv            for your own array
        python train.py trainer.max_steps=500               any key below, by its path
        python train.py -m trainer.learning_rate=1e-3,4e-3  a sweep, with a folder for each job
        python train.py output_dir=FOLDER                   resume a run, with its other keys as before

      The keys and their values for this command; docs/network.md and the files in conf/ explain them:

      $CONFIG
