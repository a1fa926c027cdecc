"""Prepares a linear bilevel problem for the core's tree, and serves that where it needs Python."""
