"""What a method may ask of an engine, and the engine of one process. Start at `contract.py`."""

from .affine import Affine
from .contract import ArraySpec, Engine, Hooks, KeptQ, OfShard, Passes, Transpose, changed_error
from .eager import Merges
from .held_rows import Holder
from .reduction import Reduction, TiledR, after_dropping, identity, promised_rows, r_of, warn_of_dropped
from .serial import SerialEngine
from .serial_q import SerialQ, check_height_of_z, fitting_z
from .team import Team
