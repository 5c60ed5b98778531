"""Estimators: the two-stage pipeline, the baselines and the slot estimator. None sees the truth."""
