"""AMPL's files: the model in a .nl file, and the answer in a .sol file."""
