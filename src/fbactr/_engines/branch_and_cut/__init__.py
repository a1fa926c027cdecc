"""Prepares a linear bilevel problem for the core's branch and cut, and serves that tree with what needs Python.

Nothing is imported here, since most solves never need these modules.
"""
