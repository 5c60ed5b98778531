"""Run an experiment: python evaluate.py estimator=fft|nn|slot [experiment=NAME] [trials=N] [output_dir=DIR]"""

import sys

from fdisac_torch.cli import run

if __name__ == "__main__":
    run("evaluate", sys.argv[1:])
