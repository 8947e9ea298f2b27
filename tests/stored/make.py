"""Stores one of each fitted model and result in today's format: python -m tests.stored.make

Run it once for each new format version, with the oldest dependencies and formulaic, so that every
supported setup can open the files. The files of earlier versions never change.
"""

import json
import pickle
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import skqr
from skqr.storage import FORMAT_VERSION
from tests.stored.variants import VARIANTS
from tests.zoo import CASES


def inputs(case):
    X, y = case.data(96)
    groups = np.array(["u", "v"])[np.arange(96) // 8 % 2]
    return X.assign(g=groups).astype({"g": "category"}) if case.takes_any_columns else X, y


def everything():
    """Each kind of object that users can store, with the case whose rows it answers for."""
    for name, case in CASES.items():
        X, y = inputs(case)
        model = case.make(**{"quantile": [0.7, 0.5]} if case.takes_grid else {}).fit(X, y)
        yield name, model
        if "infer" in case.calls:
            method = "auto" if name == "transformed" else "adjusted"
            yield f"{name}.infer", skqr.infer(model, X, y, method=method)
        if "bootstrap" in case.calls:
            yield f"{name}.bootstrap", skqr.bootstrap(model, X, y, n_resamples=9, random_state=0)
    X, y = inputs(CASES["linear"])
    model = skqr.LinearQuantileRegressor([0.25, 0.5, 0.75]).fit(X, y)
    yield "linear.rank", skqr.infer(model, X, y, method="rank")
    yield "linear.test", skqr.infer(model, X, y).equal_slopes_test()
    yield "linear.distribution", skqr.predict_distribution(model, X[:4])
    yield "linear.scorer", skqr.metrics.make_pinball_scorer(0.3)
    for name, variant in VARIANTS.items():
        if find_spec(variant.needs):
            yield name, variant.make()


def answers(name, stored):
    """The numbers that a stored object must still give."""
    X, y = inputs(CASES[name.split(".")[0]])
    if name in VARIANTS:
        parts = VARIANTS[name].ask(stored)
    elif isinstance(stored, skqr.Inference):
        has_limits = stored.method != "rank" and not name.startswith("binary")
        parts = [stored.table(), *([stored.quantile_limits(X[:4])] if has_limits else [])]
    elif name.endswith("test"):
        parts = [stored.statistic, stored.df, stored.p_value]
    elif name.endswith("distribution"):
        parts = [stored.cdf(5.0), stored.mean()]
    elif name.endswith("scorer"):
        parts = [stored(skqr.LinearQuantileRegressor().fit(X, y), X, y)]
    else:
        methods = ("predict", "predict_interval", "decision_function")
        parts = [getattr(stored, method)(X[:4]) for method in methods if hasattr(stored, method)]
    return np.concatenate([np.ravel(part) for part in parts])


if __name__ == "__main__":
    folder, expected = Path(__file__).parent / f"format-{FORMAT_VERSION}", {}
    folder.mkdir()
    for name, stored in everything():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(stored, protocol=4))
        expected[name] = answers(name, stored).tolist()
    (folder / "answers.json").write_text(json.dumps(expected) + "\n")
