"""The command line: the demonstration, files, and AMPL's protocol."""
