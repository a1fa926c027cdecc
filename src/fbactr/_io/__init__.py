"""Reads problems from MPS, AUX and .nl files, and writes .sol files."""

from fbactr._io.read import read

__all__ = ["read"]
