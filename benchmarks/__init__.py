"""Run each from the project's root, as `python -m benchmarks.NAME`. They print ratios measured within one run."""
