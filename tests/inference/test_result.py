import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import skqr
from tests.support import simulate

LEVELS = [0.75, 0.25, 0.5]


@pytest.fixture(scope="module")
def study():
    X, y = simulate(900, 2)
    X = pd.DataFrame(X, columns=["a", "<b>$"]).assign(g=pd.Categorical(list("xyz") * 300))
    X["copy"] = X["a"]
    return skqr.LinearQuantileRegressor(LEVELS).fit(X, y), X, y


@pytest.fixture(scope="module")
def result(study):
    return skqr.infer(*study, method="kernel")


def test_the_table(study, result):
    table = result.table(0.9)
    assert list(table) == ["estimate", "std_error", "statistic", "p_value", "lower", "upper"]
    assert table.index.names == ["quantile", "term"]
    assert table.loc[0.25].index.tolist() == ["(intercept)", "a", "<b>$", "g[y]", "g[z]", "copy"]
    assert_allclose(table.xs("a", level="term")["estimate"], study[0].coef_[:, 0])
    row, law = table.loc[0.5, "g[y]"], stats.t(900 - 5)
    assert row["p_value"] == pytest.approx(2 * law.sf(abs(row["estimate"] / row["std_error"])))
    assert row["upper"] == pytest.approx(row["estimate"] + law.ppf(0.95) * row["std_error"])


def test_printing_names_the_method_marks_aliased_terms_and_escapes_names(result):
    for text in (str(result), result._repr_html_()):
        assert "Powell" in text
        assert "without an error: copy" in text
        assert "nan" not in text.lower()
    assert "&lt;b&gt;$" in result._repr_html_()
    assert "<b>" not in result._repr_html_()


def by_hand(result, rows, value=0.0):
    matrix = pd.DataFrame(rows, columns=result.params.index).fillna(0.0).to_numpy(float)
    miss = matrix @ result.params.to_numpy() - value
    return miss @ np.linalg.solve(matrix @ result.cov.to_numpy() @ matrix.T, miss)


@pytest.mark.parametrize(
    ("arguments", "rows"),
    [
        (("a", 1.0), [{(tau, "a"): 1} for tau in LEVELS]),
        (((0.5, "g"), 0.0), [{(0.5, "g[y]"): 1}, {(0.5, "g[z]"): 1}]),
        (({"a": 1, "<b>$": 1}, 0.1), [{(tau, "a"): 1, (tau, "<b>$"): 1} for tau in LEVELS]),
        (([{(0.75, "a"): 1, (0.25, "a"): -2}], 0.0), [{(0.75, "a"): 1, (0.25, "a"): -2}]),
        (([0, 1, 0, 0, 0, 0], 1.0), [{(tau, "a"): 1} for tau in LEVELS]),
        ((np.eye(18)[[1]], 1.0), [{(0.75, "a"): 1}]),
    ],
)
def test_each_way_to_write_a_restriction(result, arguments, rows):
    test = result.wald_test(*arguments)
    assert test.statistic == pytest.approx(by_hand(result, rows, arguments[1]))
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, len(rows)))


def test_symmetry(result):
    terms = ["(intercept)", "a", "<b>$", "g[y]", "g[z]"]
    rows = [{(0.25, term): 1, (0.75, term): 1, (0.5, term): -2} for term in terms]
    assert result.symmetry_test().statistic == pytest.approx(by_hand(result, rows))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.wald_test("agee"), "no term 'agee'"),
        (lambda r: r.wald_test("copy"), "aliased"),
        (lambda r: r.wald_test(["a", "a"]), "singular"),
        (lambda r: r.wald_test("a", quantile=0.1), "no quantile 0.1"),
        (lambda r: r.table(95), "level must be"),
        (lambda r: r.conf_int(method="percentile"), "need draws"),
    ],
)
def test_bad_questions(result, call, message):
    with pytest.raises(ValueError, match=message):
        call(result)


def test_a_uniform_band_has_its_joint_coverage(result):
    band, estimates = (
        frame.xs("a", level="term") for frame in (result.conf_int(0.9, "uniform"), result.params)
    )
    cov = result.cov.xs("a", level="term").xs("a", level="term", axis=1)
    draws = np.random.default_rng(1).multivariate_normal(estimates, cov, 50_000)
    inside = (draws > band["lower"].to_numpy()) & (draws < band["upper"].to_numpy())
    assert inside.all(axis=1).mean() == pytest.approx(0.9, abs=0.01)


def test_quantile_limits_are_those_of_a_linear_combination(study, result):
    model, X, _ = study
    limits, row = result.quantile_limits(X[:1]).loc[0.25].iloc[0], X.iloc[0]
    terms = np.array([1, row["a"], row["<b>$"], 0, 0, 0])
    error = np.sqrt(terms @ result.cov.loc[0.25, 0.25].to_numpy() @ terms)
    assert limits["estimate"] == pytest.approx(model.predict(X[:1])[0, 1])
    assert limits["upper"] - limits["estimate"] == pytest.approx(stats.t.ppf(0.975, 895) * error)


def test_a_result_is_not_changed_by_a_later_fit():
    X, y = simulate(200, 1)
    model = skqr.LinearQuantileRegressor().fit(X, y)
    result = skqr.infer(model, X, y)
    before = result.quantile_limits(X[:3])
    model.fit(X, -y)
    assert result.quantile_limits(X[:3]).equals(before)
