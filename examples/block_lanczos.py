"""Block Lanczos on MPI: the largest eigenvalues of a sparse matrix whose rows are spread over the ranks.

mpiexec -n 4 python examples/block_lanczos.py
"""

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from mpi4py import MPI

import daskqr.mpi

SIZE, BLOCK, STEPS = 4000, 4, 30
comm = MPI.COMM_WORLD

# A chain of springs, some of them stiff. Each rank uses only its own rows.
stiffness = 2 + 50 / (1 + np.random.default_rng(0).permutation(SIZE))
matrix = scipy.sparse.diags([-1.0, stiffness, -1.0], [-1, 0, 1], (SIZE, SIZE), format="csr")
own_rows = matrix[np.array_split(np.arange(SIZE), comm.size)[comm.rank]]

basis = np.empty((own_rows.shape[0], (STEPS + 1) * BLOCK))
projected = np.zeros((STEPS * BLOCK, STEPS * BLOCK))
basis[:, :BLOCK] = daskqr.mpi.qr(np.random.default_rng(comm.rank).standard_normal((len(basis), BLOCK)))[0]
for end in range(BLOCK, STEPS * BLOCK + 1, BLOCK):
    newest = slice(end - BLOCK, end)
    product = own_rows @ np.vstack(comm.allgather(basis[:, newest]))
    basis[:, end : end + BLOCK], _, projected[:end, newest] = daskqr.mpi.orthogonalize(product, against=basis[:, :end])

if comm.rank == 0:
    ours = np.linalg.eigvalsh(projected, UPLO="U")[-BLOCK:]
    scipys = np.sort(scipy.sparse.linalg.eigsh(matrix, BLOCK, which="LA", return_eigenvectors=False))
    print(f"The largest eigenvalues, on {comm.size} rank(s): {ours}")
    print(f"They differ from SciPy's by {abs(ours / scipys - 1).max():.1e}")
