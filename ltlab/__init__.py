"""Reconstruct firing-rate dynamics as ``x+ = alpha x + clip(W x + B u, 0, s)``."""
from ltlab._core.findings import *
from ltlab._core.network import Network
from ltlab._core.samples import Samples
from ltlab._core.recording import Recording
from ltlab._identify.result import identify, Identification
from ltlab import synthetic, literal
__version__ = "0.1.0"
from ltlab._fit.result import fit, Fit
