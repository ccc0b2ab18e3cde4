"""Refuse a problem that cannot fit in memory before any of it is allocated."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

_GB = 1e9
_ASSUMED = 16 * _GB  # where the system does not tell, as on Windows


@cache
def _installed() -> float:
    limit = _ASSUMED
    with suppress(AttributeError, ValueError, OSError):
        limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(ValueError, OSError):  # a container may allow less than the machine has
        limit = min(limit, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return limit


def require_memory(n_floats: float, task: str, remedy: str) -> None:
    """Raise ``ValueError`` if ``n_floats`` doubles exceed the limit."""
    setting = os.environ.get("LTLAB_MEMORY_GB")
    try:
        limit = float(setting) * _GB if setting else _installed()
    except ValueError:
        raise ValueError(f"LTLAB_MEMORY_GB is {setting!r}. Set it to a number of GB.") from None
    if 8 * n_floats > limit:
        raise ValueError(
            f"{task} needs about {8 * n_floats / _GB:,.2f} GB of memory, and the limit is "
            f"{limit / _GB:,.2f} GB. {remedy}, or set LTLAB_MEMORY_GB to raise the limit."
        )
