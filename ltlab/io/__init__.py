"""Read a lab's files, and export networks. docs/formats.md gives the details."""

from ltlab.io import pfc1
from ltlab.io._export import write_mat, write_weights
from ltlab.io._rates import read_rates
from ltlab.io._spikes import read_spikes
from ltlab.io._table import read_table

__all__ = ["pfc1", "read_rates", "read_spikes", "read_table", "write_mat", "write_weights"]
