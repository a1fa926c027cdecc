"""Prepares a linear bilevel problem for the core's branch and cut, and serves that tree where it needs Python."""
