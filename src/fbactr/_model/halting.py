"""Lets a halt end a loop of the compiler."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

from fbactr._core.base import Control

_Item = TypeVar("_Item")


class Halted(Exception):
    """The solve was halted while its model was being compiled."""


def check_halt(control: Control | None) -> None:
    if control and control.is_halted():
        raise Halted


def until_halted(items: Iterable[_Item], control: Control | None) -> Iterable[_Item]:
    """The items, with ``Halted`` raised in place of the first that comes after a halt."""
    return items if control is None else _watched(items, control)


def _watched(items: Iterable[_Item], control: Control) -> Iterator[_Item]:
    for item in items:
        check_halt(control)
        yield item
