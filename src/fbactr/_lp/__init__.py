"""Linear bilevel problems as matrices, and the one wrapper of HiGHS.

Nothing is imported here, since most solves never need to load HiGHS.
"""
