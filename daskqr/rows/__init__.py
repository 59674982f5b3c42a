"""What users pass, as paired blocks of named columns. Start at `pairing.py`.

`kinds/` has a module for each library, and `lazy/` what Dask's collections need. Other packages mostly use these:
"""

from .columnar import Columnar
from .dtypes import working_dtype
from .exact import LONG, ColumnTypes, ExactRead, ExactRows, NumberType, integer_candidates, integers_of, long_columns
from .factored_rows import FactoredRows, other_rows_error
from .labelled import Encoding, Labelled, Respelled, is_missing
from .labels import warn_of_other_orders, warn_reordered
from .limits import check_width, fits_in_tiles, max_r_gib, r_gib
from .local_rows import LocalRows
from .names import Columns, as_fitted, column_name, listed
from .operand import Named, Operand, UnreadChunk, side_by_side
from .pairing import Operands, paired, warn_if_reordered
from .recognition import is_sparse_matrix, libraries_of, pieces_of, recognise, refuse_gpu
from .request import Beside, Layout, Request, check_response
from .sharded import Shard, Sharded, Share, one_source, only_operand
from .streams import RowBlocks, is_stream, put_back
