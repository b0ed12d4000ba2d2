"""A progress bar on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share done, from 0 to 1."""
    layout = "{desc} {percentage:3.0f}% |{bar:30}| {elapsed}<{remaining}"
    interval = 0.1 if sys.stderr.isatty() else 5.0
    with tqdm(total=1000, desc=label, bar_format=layout, mininterval=interval, delay=0.5) as bar:

        def show(share: float) -> None:
            if (gained := min(int(1000 * share), 1000) - bar.n) > 0:
                bar.update(gained)

        yield show
        show(1.0)
