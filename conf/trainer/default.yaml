max_steps: 4000
steps_per_epoch: 500  # steps between validations and checkpoints
learning_rate: 0.004  # the peak of a warm-up and a cosine decay
weight_decay: 0.02
start_from: null      # weights to continue from: shipped, a file, or v1 or v2 for those that an earlier release shipped
refine_steps: 0       # also train on the error that is left after so many Gauss-Newton steps
logger: null          # tensorboard, csv, or any of Lightning's as {_target_: lightning.pytorch.loggers.NAME, ...}

# These, and any key added with +trainer.NAME=VALUE, go to lightning.Trainer.
accelerator: cpu
devices: 1
num_nodes: 1
precision: 32-true
