# Runs write their own config and log into output_dir, so Hydra adds no folder or file.
hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: outputs/launcher/${now:%Y-%m-%d_%H-%M-%S}
