"""Reads AMPL's .nl files and writes its .sol files (Gay, "Writing .nl Files", 2005)."""
