"""Turns a bilevel model, by a chain of reductions, into the smooth programs that the core solves."""

from fbactr._reformulation.chain import Reformulation

__all__ = ["Reformulation"]
