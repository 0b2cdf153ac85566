"""Say what a long call will cost, and show how far it has come."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from delaywell.errors import InputError

# Called with the amount of work that has just finished, from any thread.
Advance = Callable[[float], object]
QUIET_SECONDS = 1.0  # a call that ends sooner shows nothing


def is_shown(progress: bool | None) -> bool:
    """None means wherever someone is watching: on a terminal, or in a notebook."""
    if progress not in (None, True, False):
        raise InputError(f"progress is {progress!r}. Give True, False or None.")
    if progress is not None:
        return bool(progress)
    ipython = sys.modules.get("IPython")
    in_notebook = hasattr(getattr(ipython, "get_ipython", lambda: None)(), "kernel")
    return in_notebook or bool(getattr(sys.stderr, "isatty", lambda: False)())


@contextmanager
def progress_bar(
    progress: bool | None, cost: str, total: float | None, unit: str
) -> Iterator[Advance]:
    """A bar on stderr, headed by `cost`, with the time that remains if `total` is known.

    It appears at the first advance after a second, so advance often, if only by zero.
    """
    if not is_shown(progress):
        yield lambda _: None
        return
    # The plain bar, since the notebook's own needs ipywidgets.
    from tqdm import tqdm

    lock = threading.Lock()
    with tqdm(
        desc=cost,
        total=total,
        unit=f" {unit}",
        unit_scale=total is None or total >= 1000,
        miniters=0,
        mininterval=QUIET_SECONDS,
        delay=QUIET_SECONDS,
    ) as bar:

        def advance(amount: float) -> None:
            with lock:
                bar.update(amount)

        yield advance
