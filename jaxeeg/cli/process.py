"""What a process may do when it is nothing but one command. A user's own program is left as it is."""

import atexit
import gc
import os
import sys


def tune() -> bool:
    """Tunes the process and returns True, unless a program that has imported NumPy is calling."""
    if "numpy" in sys.modules:
        return False
    from tqdm import tqdm

    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # every core gets a lane, which BLAS's would fight
    tqdm.monitor_interval = 0  # its thread would rule out a fork
    # Imports and tracing make millions of lasting objects. Searching them for garbage would take seconds.
    gc.set_threshold(200_000, 50, 50)
    atexit.register(gc.freeze)
    return True
