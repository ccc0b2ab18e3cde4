import os

os.environ["LTLAB_OFFLINE"] = "1"
