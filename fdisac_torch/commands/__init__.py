"""The commands of `fdisac`. In: a command line. Out: text, files and figures. Hydra stops here."""
