"""Problems that are read from files."""

from fbactr._io.read import read

__all__ = ["read"]
