"""Run independent jobs through joblib, with a progress bar."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

_T = TypeVar("_T")


def run_jobs(
    task: Callable[..., _T],
    arguments: Sequence[Iterable[Any]],
    n_jobs: int | None,
    progress: bool,
    label: str,
) -> list[_T]:
    """``task(*each)`` for each of ``arguments``, in order. Quick jobs show no bar."""
    from joblib import Parallel, delayed
    from joblib.parallel import get_active_backend
    from tqdm.auto import tqdm

    calls = (delayed(task)(*each) for each in arguments)
    # A backend that cannot stream its results, such as multiprocessing, shows the bar at the end.
    streams = getattr(get_active_backend()[0], "supports_return_generator", False)
    results = Parallel(n_jobs, return_as="generator" if streams else "list")(calls)
    return list(tqdm(results, label, len(arguments), leave=False, delay=1, disable=not progress))
