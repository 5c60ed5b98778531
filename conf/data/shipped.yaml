# The domain of the weights inside the package.
defaults:
  - default

max_spread_deg: 20.0
