"""Lets a halt end a loop that sets something up for each follower."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

from fbactr._core.base import Control

_Item = TypeVar("_Item")


class Halted(Exception):
    """The solve was halted while its followers were being set up."""


def until_halted(items: Iterable[_Item], control: Control | None) -> Iterator[_Item]:
    """Yield the items, and raise ``Halted`` in place of the first that comes after a halt."""
    for item in items:
        if control and control.is_halted():
            raise Halted
        yield item
