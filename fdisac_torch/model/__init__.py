"""Arrays, ray distributions, the manifold separation technique (MST), covariances and the CRB."""
