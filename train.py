"""Train the coarse network: python train.py [trainer.max_steps=N] [output_dir=DIR]"""

import sys

from fdisac_torch.cli import run

if __name__ == "__main__":
    run("train", sys.argv[1:])
