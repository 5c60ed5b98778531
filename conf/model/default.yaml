width: 64
dilations: [1, 2, 4, 8, 16, 1, 3, 1]  # one residual block each, in cells of a quarter beamwidth
