"""Hand a network to other programs."""

import numpy as np

from ltlab._core.network import Network, require_network
from ltlab.io._paths import PathLike, replacing


def write_weights(network: Network, path: PathLike) -> None:
    """Write `Network.weights` as CSV.

    A name that a spreadsheet would run as a formula gets a leading apostrophe, which keeps it text.
    """
    table = require_network(network).weights()
    for column in ("source", "target"):
        table[column] = table[column].str.replace(r"^(\s*[=+\-@]|[\t\r])", r"'\1", regex=True)
    text = table.to_csv(index=False, lineterminator="\r\n")
    with replacing(path) as file:
        file.write(text.encode("utf-8" if text.isascii() else "utf-8-sig"))  # Excel needs the mark


def write_mat(network: Network, path: PathLike) -> None:
    """Write alpha, W, B, s, dt (NaN if unknown) and the names to a MATLAB v5 file."""
    from scipy.io import savemat

    require_network(network)
    variables = {name: getattr(network, name) for name in ("alpha", "W", "B", "s")}
    variables["dt"] = network.dt or np.nan
    for name in ("state_names", "input_names"):
        variables[name] = np.array(getattr(network, name), dtype=object)
    with replacing(path) as file:
        savemat(file, variables)
