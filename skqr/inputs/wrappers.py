"""Finding the model inside a Pipeline, a search or another wrapper."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skqr.stats.arrays import Array

_INNER = ("best_estimator_", "regressor_", "estimator_")


def _layers(model: Any) -> Iterator[Any]:
    """The model and what it wraps, from the outside in."""
    while model is not None:
        yield model
        if isinstance(model, Pipeline):
            model = model.steps[-1][1]
        else:
            inner = (getattr(model, name) for name in _INNER if hasattr(model, name))
            model = next(inner, getattr(model, "estimator", None) if is_frozen(model) else None)


def is_frozen(model: Any) -> bool:
    return type(model).__name__ == "FrozenEstimator"


def levels_of(model: Any) -> float | Array:
    """The level or levels that a fitted model predicts."""
    for layer in _layers(model):
        if hasattr(layer, "quantile_"):
            return layer.quantile_
    # scikit-learn's own quantile models keep the level as a parameter.
    level = getattr(layer, "quantile", None)
    if getattr(layer, "loss", "quantile") == "quantile":
        level = getattr(layer, "alpha", None) if level is None and hasattr(layer, "loss") else level
        if isinstance(level, float) and type(layer).__module__.startswith("sklearn"):
            return level
    if hasattr(layer, "fit"):
        check_is_fitted(layer)
    raise ValueError(
        f"Cannot tell which quantile this {type(layer).__name__} predicts. Pass a fitted quantile "
        "model, or a fitted Pipeline or search that ends in one."
    )


def response_name_of(model: Any) -> str | None:
    """The name that y had in fit, if any."""
    names = (getattr(layer, "_response_name_", None) for layer in _layers(model))
    return next((name for name in names if name is not None), None)


def final_model(model: Any) -> Any:
    """The estimator at the end of any Pipelines and searches."""
    return _unwrap(model)[1]


def _unwrap(model: Any) -> tuple[list[Pipeline], Any]:
    transformers = []
    while True:
        if isinstance(model, Pipeline):
            transformers += [model[:-1]] if len(model) > 1 else []
            model = model[-1]
        elif is_frozen(model):
            model = model.estimator
        elif hasattr(model, "best_estimator_"):
            model = model.best_estimator_
        else:
            return transformers, model


def transform_for_final(model: Any, X: Any) -> Any:
    """X as the final estimator sees it."""
    for transformer in _unwrap(model)[0]:
        for _, step in transformer.steps:
            X = X if step is None or isinstance(step, str) else step.transform(X)
    return X


def transformed_names(model: Any, X: Any) -> list[str] | None:
    """The names of the columns that the final estimator sees, if the transformers give them."""
    transformers = _unwrap(model)[0]
    names = np.asarray(X.columns, object) if hasattr(X, "columns") else None
    if names is not None and not all(isinstance(name, str) for name in names):
        names = None
    try:
        for transformer in transformers:
            names = transformer.get_feature_names_out(names)
    except (AttributeError, ValueError):
        return None
    return None if names is None or not transformers else [str(name) for name in names]
