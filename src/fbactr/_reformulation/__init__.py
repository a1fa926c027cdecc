"""Turns a bilevel model into the smooth programs that the core solves."""

from fbactr._reformulation.programs import Reformulation

__all__ = ["Reformulation"]
