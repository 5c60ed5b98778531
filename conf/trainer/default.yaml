max_steps: 4000
steps_per_epoch: 500  # steps between validations and checkpoints
learning_rate: 0.004  # the peak of a warm-up and a cosine decay
weight_decay: 0.02
start_from: null      # a weights file to continue from, or v1 or v2 for a network that an earlier release shipped

# These, and any key added with +trainer.NAME=VALUE, go to lightning.Trainer.
accelerator: cpu
devices: 1
num_nodes: 1
precision: 32-true
