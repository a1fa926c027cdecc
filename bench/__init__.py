"""Benchmarks of fbactr beside its peers. See docs/benchmarks.md, or run ``python -m bench --help``."""
