"""Plain NumPy, written from the paper's equations. It shares no code with the package. Angles are in radians."""
