"""Count the steps of a long fit, whose number is not known beforehand."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar

PATIENCE = 5.0  # seconds

_on_step: ContextVar[Callable[[], None] | None] = ContextVar("on_step", default=None)


def step() -> None:
    """Note one step of a descent."""
    if count := _on_step.get():
        count()


@contextmanager
def counting(shown: bool) -> Iterator[None]:
    """Show the steps taken inside. The counter is made late, so a quick fit pays nothing for it."""
    shown = shown and not os.environ.get("TQDM_DISABLE")  # which tqdm overlooks in a notebook
    due, steps, bar = time.monotonic() + PATIENCE, 0, None

    def count() -> None:
        nonlocal steps, bar
        steps += 1
        if bar is not None:
            bar.update()
        elif time.monotonic() >= due:
            from tqdm.auto import tqdm

            bar = stack.enter_context(
                tqdm(desc="Fitting", unit=" steps", initial=steps, leave=False)
            )

    with ExitStack() as stack:
        stack.callback(_on_step.reset, _on_step.set(count if shown else None))
        yield
