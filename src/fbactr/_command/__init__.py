"""Implements the command line: the demonstration, files, and AMPL's protocol."""
