"""One block in memory: its R, its Q, the merge of two triangles, and a panel's reflectors.

Start at `local_r.py`; `native/` is the C++. `centred.py` keeps a triangle for each key.
"""

from .blas_threads import blas_libraries, one_blas_thread
from .block import Block, BlockOptions, Place, checked_for_overflow, overflow_error
from .centred import Centred
from .choice import available_kernels, kernel_name
from .extended import as_portable, from_portable, is_extended, narrowed, rounded_to_portable
from .keys import KEY_OPERANDS, KeyList, RowKeys, united
from .lapack import dense_qr, dense_r, diagonal_phases, solve_triangular, substituted, with_positive_diagonal
from .local_q import StackQ, block_qr, stack_qr
from .local_r import Prepare, Summary, block_r, merge_rs, merge_summaries, prepared, summarize, summary_of
from .pieces import Pieces, dense
from .products import is_sparse
from .ranges import column_norms, norm
from .reflectors import Reflectors, factor_rows
from .runs import KeyRuns, Means, fold_runs
from .shard_q import ShardQ, shard_qr, stack_summaries
from .sketch import Sketch, Sketcher, formed_leaf, times_as_block
from .targets import MOST_FACTORED, beside, factored_columns, is_carried
from .uppers import merge_pairwise, merge_triangles, square
from .weighted_q import product_qr, resolved_inverse, with_inverse
