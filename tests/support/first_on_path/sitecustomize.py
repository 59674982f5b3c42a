"""Python runs this in each process that a test starts, where collecting garbage would take a quarter of the time."""

import atexit
import gc
import sys


@atexit.register
def _skip_the_last_collection():
    # What a cluster leaves behind may complain as it is collected, and tests must see that.
    if "daskqr.cluster" not in sys.modules:
        gc.freeze()


gc.set_threshold(20_000)
