"""The censored model's three methods beside quantreg's crq, on the tests' 200 samples.

python -m benchmarks.censored
"""

import warnings

import numpy as np
from scipy.special import ndtri

from skqr import CensoredQuantileRegressor
from tests.support import censored_sample, check_loss, stored

METHODS = ("search", "ilpa", "three-step")


def fits(seed, theirs):
    """The loss and the coefficients' distance from the truth, for each method and then crq."""
    (X, y), tau = censored_sample(theirs["n"], seed), theirs["tau"]
    models = [CensoredQuantileRegressor(tau, lower=0, method=way).fit(X, y) for way in METHODS]
    found = [np.r_[model.intercept_, model.coef_] for model in models]
    found.append(np.array(theirs["coef"], float))
    losses = [check_loss(y - np.maximum(coef[0] + X @ coef[1:], 0), tau) for coef in found]
    return losses, np.linalg.norm(np.subtract(found, [0.3 + ndtri(tau), 1, -0.5, 0.5]), axis=1)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    results = np.array([fits(seed, theirs) for seed, theirs in enumerate(stored("censored"), 1)])
    losses, errors = results[np.isfinite(results[:, 0, -1])].swapaxes(0, 1)
    print(f"crq gave an answer on {len(losses)} of {len(results)} samples. On those:")
    print(f"{'':12}{'loss above crq':>16}{'below':>8}{'median error':>14}{'90th percentile':>17}")
    for k, name in enumerate((*METHODS, "crq")):
        excess = losses[:, k] / losses[:, -1] - 1
        middle, tail = np.quantile(errors[:, k], [0.5, 0.9])
        print(f"{name:12}{sum(excess > 1e-9):16}{sum(excess < -1e-9):8}{middle:14.3f}{tail:17.3f}")
