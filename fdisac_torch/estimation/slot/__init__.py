"""The estimator that also uses the transmitted symbols. `pipeline` joins the steps."""
