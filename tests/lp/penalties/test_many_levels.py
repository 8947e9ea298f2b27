"""Signs, penalties and joint levels on factors that are too wide for the simplex."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from skqr import LinearQuantileRegressor, quantile_process
from skqr.lp.design.schur import Blocks
from tests.support import check_loss, least_objective


def pupils(n_pupils, seed, n_years=4):
    """Each is in one school, and is seen every year. Also returns the terms."""
    rng = np.random.default_rng(seed)
    pupil, year = np.divmod(np.arange(n_pupils * n_years), n_years)
    school = rng.integers(12, size=n_pupils)[pupil]
    y = 500 + 10 * (year + school + rng.normal(size=n_pupils)[pupil] + rng.normal(size=len(year)))
    X = pd.DataFrame({"year": year, "school": school, "pupil": pupil}).astype("category")
    return X, y, pd.get_dummies(X, drop_first=True).to_numpy(float)


@pytest.mark.parametrize("seed", range(4))
def test_signs_on_nested_factors_leave_no_terms_that_cancel(seed):
    X, y, terms = pupils(250, seed)
    model = LinearQuantileRegressor(positive=True).fit(X, y)
    assert model.solver_ == "interior-point"
    assert check_loss(y - model.predict(X), 0.5) == pytest.approx(
        least_objective(terms, y, 0.5, low=0), rel=1e-9
    )
    assert 0 <= model.coef_.min() <= model.coef_.max() < 2 * np.ptp(y)


def test_a_lasso_in_a_far_tail_takes_few_solves():
    X, y, terms = pupils(600, 0)
    model = LinearQuantileRegressor(0.99, alpha=3e-5).fit(X, y)
    objective = check_loss(y - model.predict(X), 0.99) + 3e-5 * np.abs(model.coef_).sum()
    assert objective == pytest.approx(least_objective(terms, y, 0.99, alpha=3e-5), rel=1e-9)
    assert model.n_iter_ < 600


@pytest.mark.parametrize("n_full", [0, 2])
def test_a_few_heavy_columns_leave_the_normal_equations_sparse_and_right(n_full):
    rng, n_rows = np.random.default_rng(0), 3000
    first = np.arange(n_rows) % 600
    disjoint, light, heavy = (
        sparse.csr_array((rng.normal(size=n_rows), (np.arange(n_rows), codes)))
        for codes in (first, first[::-1], rng.integers(3, size=n_rows))
    )
    blocks = Blocks.of(disjoint, sparse.hstack([light[:, :50], heavy, light[:, 50:]], "csr"))
    blocks.full = np.asfortranarray(rng.normal(size=(n_rows, n_full)))
    weights, Z = rng.uniform(0.1, 2, n_rows), blocks.matrix()
    values = rng.normal(size=(Z.shape[1], 2))
    assert blocks._is_schur_sparse
    found = blocks.factor(weights)(values)
    np.testing.assert_allclose(Z.T @ (weights[:, None] * (Z @ found)), values, atol=1e-8)


def test_the_whole_process_on_many_levels():
    X, y, terms = pupils(160, 0, n_years=3)
    process = quantile_process(X, y)
    for tau in 0.1, 0.45, 0.777:
        intercept, *slopes = process.loc[tau:].iloc[0]
        loss = check_loss(y - intercept - terms @ slopes, tau)
        assert loss == pytest.approx(least_objective(terms, y, tau), rel=1e-9)
