"""The commands behind `cli.py`. Hydra and argparse stop here."""
