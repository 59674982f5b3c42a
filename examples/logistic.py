"""Logistic regression by reweighted least squares: each of Newton's steps is one weighted `regress`.

python examples/logistic.py    # the check needs scikit-learn
"""

import dask.array as da
import numpy as np
from sklearn.linear_model import LogisticRegression

import daskqr

rng = da.random.default_rng(0)
a = rng.standard_normal((200_000, 4), chunks=(50_000, 4)).persist()
odds = da.exp(a @ np.array([1, -2, 0.5, 0]) - 1)
happened = (rng.random(len(a), chunks=50_000) < odds / (1 + odds)).persist()

coef = np.zeros(5)
for _ in range(25):
    log_odds = coef[0] + a @ coef[1:]
    chance = 1 / (1 + da.exp(-log_odds))
    variance = chance * (1 - chance)
    earlier, coef = coef, daskqr.regress(a, log_odds + (happened - chance) / variance, weights=variance).coef
    if abs(coef - earlier).max() < 1e-10:
        break
else:
    raise SystemExit("it did not converge; some column may separate the outcomes")

peer = LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-14).fit(a.compute(), happened.compute())
print(f"The intercept and the slopes: {coef.round(4)}")
print(f"They differ from scikit-learn's by {abs(coef - np.append(peer.intercept_, peer.coef_)).max():.1e}")
