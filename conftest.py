"""Keep every test, doctest and notebook off the network."""

import os

os.environ["LTLAB_OFFLINE"] = "1"
