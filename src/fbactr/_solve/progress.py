"""The progress bar of a long search or sweep."""

import contextlib
from collections.abc import Callable, Iterator

_DELAY = 0.5  # seconds before the bar appears


@contextlib.contextmanager
def progress_bar(unit: str, total: int | None, shown: bool) -> Iterator[Callable[[int], object]]:
    """Gives the function that advances the bar."""
    if not shown:
        yield lambda _: None
        return
    from tqdm import tqdm

    with tqdm(total=total, unit=unit, delay=_DELAY) as bar:
        yield bar.update
