"""Find a public data file: in ``LTLAB_DATA``, else in the cache, else by a pinned download."""

import hashlib
import os
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

HOST = "https://raw.githubusercontent.com"


class Remote(NamedTuple):
    """A file of a public repository, pinned by commit and hash."""

    name: str  # its path under LTLAB_DATA and under the cache
    source: str  # repository/commit/path
    sha256: str


def fetch(remote: Remote) -> Path:
    """The path of a verified copy. Raises ``FileNotFoundError`` if none can be had."""
    folder = os.environ.get("LTLAB_DATA")
    if folder and (local := Path(folder).expanduser() / remote.name).is_file():
        if not _intact(local, remote):
            raise ValueError(
                f"{local} is not the published file: its SHA-256 differs. Replace it, or remove "
                "it so that it is downloaded."
            )
        return local

    import pooch

    cached = Path(os.environ.get("LTLAB_CACHE") or pooch.os_cache("ltlab")) / remote.name
    if cached.is_file() and _intact(cached, remote):
        return cached
    url = f"{HOST}/{quote(remote.source)}"
    remedy = f"Save {url} as {remote.name} in a folder, and point LTLAB_DATA to that folder."
    if os.environ.get("LTLAB_OFFLINE", "0") not in ("", "0"):
        raise FileNotFoundError(
            f"{remote.name} is not on this computer, and LTLAB_OFFLINE forbids downloads. {remedy}"
        )
    try:
        downloader = pooch.HTTPDownloader(progressbar=True, timeout=20)
        pooch.retrieve(url, remote.sha256, cached.name, cached.parent, downloader=downloader)
    except (OSError, ValueError) as error:  # pooch reports a wrong hash as a ValueError
        cause = "its hash differs" if "hash" in str(error).split() else type(error).__name__
        raise FileNotFoundError(f"Could not download {remote.name} ({cause}). {remedy}") from error
    return cached


def _intact(path: Path, remote: Remote) -> bool:
    return hashlib.sha256(path.read_bytes()).hexdigest() == remote.sha256
