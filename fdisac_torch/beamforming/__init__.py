"""The transmit beamformer, its patterns and its rates."""
