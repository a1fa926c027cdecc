"""Turns a bilevel model, by a chain of reductions, into the smooth programs that the core solves."""

from fbactr._reformulation.chain import Reformulation
from fbactr._reformulation.kinks import kinks_of

__all__ = ["Reformulation", "kinks_of"]
