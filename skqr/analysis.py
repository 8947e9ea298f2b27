"""Fit and infer in one call, from a formula."""

import inspect
import re
from collections.abc import Hashable, Sized
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from skqr.exceptions import warn
from skqr.inference.asymptotic import infer
from skqr.inference.offer import SCHEMES
from skqr.inference.resampling import bootstrap
from skqr.inference.result import Inference
from skqr.inputs.columns import is_frame
from skqr.inputs.formulas import FormulaTerms, as_frame, evaluate, import_formulaic
from skqr.inputs.indexes import warn_if_reordered
from skqr.inputs.model_levels import with_levels
from skqr.inputs.parameters import one_or_many
from skqr.models.door import refuse_many_outcomes
from skqr.models.linear import LinearQuantileRegressor
from skqr.stats.arrays import Array
from skqr.types import Estimator, Table, Vector

_ROLES = ("entity", "instruments", "lower_column", "upper_column")  # that the formula may leave out
_ROW_OPTIONS = ("sample_weight", "groups")
_BOOTSTRAP_OPTIONS = {"n_resamples", "block_size", "sample_size"}
_FORM = "formula must be text of the form 'y ~ x'; got {!r}."


def _names_in(formula: str) -> set[str]:
    """A few may be no variables, which does no harm. formulaic's own list misses some."""
    quoted = re.findall(r"""`([^`]*)`|Q\(['"](.*?)['"]\)""", formula)
    bare = re.sub(r"""`[^`]*`|'[^']*'|"[^"]*"|\b\w+\s*=(?!=)""", " ", formula)
    dotted = re.findall(r"(?<![\w.])[^\W\d][\w.]*(?![\w.]*\s*\()", bare)
    heads = {name.partition(".")[0] for name in dotted}
    return {*dotted, *heads, *(first or second for first, second in quoted)}


def _callers_names(formula: str, frame: pd.DataFrame) -> dict[str, object]:
    """The functions and constants of `analyze`'s caller that the formula uses."""
    caller = inspect.currentframe()
    for _ in range(2):
        caller = caller and caller.f_back
    scope = {} if caller is None else {**caller.f_globals, **caller.f_locals}
    used = set(re.findall(r"(?<![\w.])[^\W\d]\w*", formula)) & set(scope) - set(frame.columns)
    # A vector with a value for each row would not follow the rows that are dropped, or new ones.
    return {
        name: scope[name]
        for name in sorted(used - set(import_formulaic().transforms.TRANSFORMS))
        if not isinstance(scope[name], ModuleType) and _length_of(scope[name]) != len(frame)
    }


def _length_of(value: object) -> int | None:
    try:
        return None if isinstance(value, str) or not isinstance(value, Sized) else len(value)
    except TypeError:
        return None


def _named_by(options: dict[str, Any]) -> set[str]:
    """The columns of weights and clusters, which a formula's dot leaves out."""
    given = (options.get(name) for name in _ROW_OPTIONS)
    listed = (value if isinstance(value, list | tuple) else [value] for value in given)
    return {one for parts in listed if len(parts) <= 2 for one in parts if isinstance(one, str)}


def _by_rows(value: Any, name: str, frame: pd.DataFrame) -> pd.DataFrame:
    """`sample_weight` or `groups`, as columns that can lose the same rows as the data."""
    listed = [value] if isinstance(value, str) else value
    if isinstance(listed, list | tuple) and len(listed) <= 2 < len(frame):
        parts = [_one_column(one, name, frame) for one in listed]
        return pd.concat(parts, axis=1, ignore_index=True).add_prefix(f"{name} ")
    if np.isscalar(value):
        value = np.full(len(frame), value)
    warn_if_reordered(data=frame, **{name: value})
    columns = as_frame(value) if is_frame(value) else pd.DataFrame(np.asarray(value))
    if len(columns) != len(frame):
        raise ValueError(f"{name} has {len(columns):,} values, for {len(frame):,} rows of data.")
    return columns.set_axis([f"{name} {k}" for k in range(columns.shape[1])], axis=1)


def _one_column(value: Any, name: str, frame: pd.DataFrame) -> pd.Series:
    if not isinstance(value, str):
        return _by_rows(value, name, frame).iloc[:, 0].reset_index(drop=True)
    if value in frame.columns:
        return frame[value].reset_index(drop=True)
    if value in frame.index.names:
        return pd.Series(frame.index.get_level_values(value))
    raise ValueError(f"{name} names {value!r}, but data has no such column.")


def _complete_rows(columns: dict[Hashable, pd.Series | pd.DataFrame]) -> tuple[Array, str]:
    """A mask, and a sentence on the rest."""
    gaps = {
        name: part.isna().to_numpy().reshape(len(part), -1).any(axis=1)
        for name, part in columns.items()
    }
    is_missing = np.any(list(gaps.values()), axis=0)
    counts = ", ".join(f"{name} ({gap.sum():,})" for name, gap in gaps.items() if gap.any())
    if is_missing.all():
        raise ValueError(f"Every row has a missing value: {counts}. Leave those columns out.")
    note = (
        f"Dropped {is_missing.sum():,} of {len(is_missing):,} rows with missing values: {counts}."
    )
    return ~is_missing, note if is_missing.any() else ""


def _sides_of(formula: str, columns: list[str]) -> Any:
    formulaic = import_formulaic()
    try:
        sides = formulaic.Formula(formula, _context={"__formulaic_variables_available__": columns})
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        raise ValueError(f"Cannot read the formula. {error}") from error
    if not getattr(sides, "lhs", None):
        raise ValueError(_FORM.format(formula))
    if not isinstance(sides.rhs, formulaic.SimpleFormula):
        raise ValueError("The formula may have only one part. Write fixed effects as + C(firm).")
    if all(term == "1" for term in sides.rhs):
        raise ValueError(
            "The formula needs a term besides the intercept. For a plain quantile, add a column "
            "of ones, and write 'y ~ ones - 1'."
        )
    return sides


def _response(side: object, frame: pd.DataFrame, context: dict[str, object]) -> Vector:
    matrix = evaluate(side, frame, context)
    if (
        len(matrix.columns) != len(matrix.model_spec.terms)
        or matrix.columns.str.endswith("]").any()
    ):
        raise ValueError(
            f"The outcome must be numbers, but it gives the columns {list(matrix.columns)[:5]}. "
            "For a yes or no, write it as in I(status == 'yes')."
        )
    y = pd.DataFrame(matrix.to_numpy(np.float64), frame.index, list(matrix.columns))
    return y.iloc[:, 0] if y.shape[1] == 1 else y


def _check_one_outcome(model: Estimator, side: Any) -> None:
    try:
        refuse_many_outcomes(model)
    except ValueError:
        raise ValueError(
            f"The formula has the outcomes {list(map(str, side))}. Analyze one at a time, or "
            "their sum as I(a + b). For an event and its time, pass a SurvivalQuantileRegressor."
        ) from None


def _prepared(estimator: Estimator | None, has_intercept: bool, options: dict[str, Any]) -> Any:
    model = LinearQuantileRegressor() if estimator is None else clone(estimator)
    if "quantile" in options and (model := with_levels(model, options.pop("quantile"))) is None:
        raise ValueError("This estimator has no quantile to set. Leave that option out.")
    if not has_intercept:
        if "fit_intercept" not in model.get_params():
            raise ValueError(
                f"{type(model).__name__} needs an intercept, but the formula has none."
            )
        model.set_params(fit_intercept=False)
    elif not model.get_params().get("fit_intercept", True):
        raise ValueError("The formula has an intercept, and the estimator none. End it with - 1.")
    return model


def _asks_for_bootstrap(options: dict[str, Any]) -> bool:
    method, given = options.get("method"), _BOOTSTRAP_OPTIONS & options.keys()
    return method in SCHEMES or bool(given - {"n_resamples"} if method == "auto" else given)


def _check_names(options: dict[str, Any]) -> None:
    call = bootstrap if _asks_for_bootstrap(options) else infer
    known = ["quantile", *list(inspect.signature(call).parameters)[3:]]
    if unknown := [name for name in options if name not in known]:
        raise TypeError(
            f"analyze has no option {unknown[0]!r} here. It takes {', '.join(known)}. Clusters are "
            "groups, and the model's other parameters go in the estimator."
        )


def analyze(
    formula: str, data: Table, estimator: Estimator | None = None, **options: Any
) -> Inference:
    """Fit a formula, and infer. This needs the ``formulas`` extra.

    Rows with a missing value in any column that is used are dropped. A warning says how many, and
    so does the printed result. Its `marginal_effects` and `quantile_limits` take rows like `data`.

    Parameters
    ----------
    formula : str
        In formulaic's language, as in ``"np.log(wage) ~ age + I(age**2) + region"``. A survival
        model has two outcomes: ``"died + days ~ age"``.
    data : frame
    estimator : skqr estimator, optional
        By default :class:`LinearQuantileRegressor`. A copy is fitted. Columns that it names as
        its entity, instruments or limits are passed on to it.
    **options
        `quantile`, for the estimator, and the arguments of :func:`infer`. With a resampling
        `method`, or with `n_resamples` and no `method`, those of :func:`bootstrap`. `groups` and
        `sample_weight` may name columns, which a formula's ``.`` then leaves out.

    Returns
    -------
    Inference
    """
    _check_names(options)
    frame = as_frame(data)
    if not isinstance(formula, str) or "~" not in formula:
        raise ValueError(_FORM.format(formula))
    context, not_terms = _callers_names(formula, frame), _named_by(options)
    sides = _sides_of(formula, [str(name) for name in frame.columns if name not in not_terms])
    model = _prepared(estimator, "1" in list(sides.rhs), options)
    named = (key for role in _ROLES for key in one_or_many(model.get_params().get(role)))
    roles = [key for key in named if isinstance(key, str) and key in frame.columns]
    used = _names_in(formula) | {*map(str, sides.required_variables), *roles}
    given = (name for name in _ROW_OPTIONS if options.get(name) is not None)
    extras = {name: _by_rows(options[name], name, frame) for name in given}
    columns = {name: frame[name] for name in frame.columns if name in used}
    is_kept, note = _complete_rows(columns | extras) if columns else (np.ones(len(frame), bool), "")
    if note:
        warn(note, UserWarning)
    frame = frame[is_kept]
    options |= {name: part[is_kept].to_numpy().squeeze() for name, part in extras.items()}
    y = _response(sides.lhs, frame, context)
    steps = Pipeline([("terms", FormulaTerms(sides.rhs, roles, context)), ("model", model)])
    weights = {"sample_weight": options["sample_weight"]} if "sample_weight" in extras else {}
    model.fit(steps[0].fit_transform(frame), y, **weights)
    _check_one_outcome(model, sides.lhs)
    if _asks_for_bootstrap(options):
        options.setdefault("random_state", 0)
        result = bootstrap(steps, frame, y, **options)
    else:
        result = infer(steps, frame, y, **options)
    result.notes += [note] if note else []
    return result
