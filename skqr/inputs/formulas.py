"""Terms from a formula. Only this imports formulaic."""

import re
import warnings
from collections.abc import Iterator, Mapping
from types import ModuleType
from typing import Any, Self

import joblib
import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin

from skqr.inputs.columns import is_frame, narwhals_frame
from skqr.inputs.formula_types import adds_comparisons, flags_in, for_formulaic, with_flags
from skqr.inputs.tables import is_lazy
from skqr.stats.arrays import Array
from skqr.storage import Versioned
from skqr.types import Table, Vector

_N_PROBED = 50  # rows at each end of a column, whose terms are built again on their own


def import_formulaic() -> ModuleType:
    try:
        import formulaic
    except ImportError:
        raise ImportError("Formulas need formulaic. Run: pip install formulaic") from None
    return formulaic


def as_frame(data: Table) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame | Mapping):
        return pd.DataFrame(data)
    if is_lazy(data) or not is_frame(data):
        raise TypeError(f"A formula needs a frame in memory; got {type(data).__name__}.")
    return narwhals_frame(data).to_pandas()


def _columns_in(terms: list[str], frame: pd.DataFrame) -> list[str]:
    text = " ".join(terms)
    named = (name for name in frame.columns if isinstance(name, str))
    return [name for name in named if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text)]


def _code_in(term: Any) -> list[str]:
    return [factor.expr for factor in term.factors if factor.eval_method.value == "python"]


def _computes(term: Any) -> bool:
    """Whether it does more than to copy or code a column."""
    return len(term.factors) > 1 or bool(_code_in(term))


def _checksum(terms: list[str], frame: pd.DataFrame) -> str:
    """Of the values and the order of the columns that the terms use."""
    columns = frame[sorted(_columns_in(terms, frame))]
    return str(joblib.hash(pd.util.hash_pandas_object(columns, index=False).to_numpy()))


def _end_rows(term: str, frame: pd.DataFrame) -> Iterator[Array]:
    """Subsets whose means, ranks and extremes are unlike those of all the rows."""
    if count := min(_N_PROBED, len(frame) // 2):
        for name in _columns_in([term], frame):
            column = frame[name]
            codes = pd.factorize(column, sort=column.dtype.kind != "O")[0]
            order = np.argsort(codes, kind="stable")
            yield from (order[:count], order[-count:])


def _rounding_of(values: Array) -> Array:
    return 1e-9 * np.abs(values).max(axis=0, where=np.isfinite(values), initial=0)


def _across_rows(matrix: Any, frame: pd.DataFrame, context: dict[str, object] | None) -> list[str]:
    """The terms whose value in one row depends on the others, as that of x - x.mean() does."""
    spec, found = matrix.model_spec, []
    for term, places in spec.term_indices.items():
        if not _code_in(term):
            continue
        values, own = matrix.iloc[:, places].to_numpy(np.float64), spec.subset([term])
        slack = _rounding_of(values)
        for rows in _end_rows(str(term), frame):
            try:
                alone = _rebuild(own, frame.iloc[rows], context).to_numpy(np.float64)
            except ValueError:
                alone = None
            if alone is None or not np.isclose(alone, values[rows], 0, slack).all():
                found.append(str(term))
                break
    return found


def _integers_in(term: Any, spec: Any, frame: pd.DataFrame) -> list[str]:
    """The columns of whole numbers or booleans that it computes with, if floats can hold them."""
    kinds = {expr: kind.value for expr, (kind, _) in spec.encoder_state.items()}
    numeric = [one.expr for one in term.factors if kinds.get(one.expr) != "categorical"]
    columns = (frame[name] for name in _columns_in(numeric, frame) if _computes(term))
    return [
        one.name for one in columns if one.dtype.kind in "iub" and not (one.abs() > 2**53).any()
    ]


def _check_arithmetic(matrix: Any, frame: pd.DataFrame, context: dict[str, object] | None) -> None:
    """Whole numbers and booleans stay as they are, for labels and masks. They must not show."""
    spec = matrix.model_spec
    for term, places in spec.term_indices.items():
        if any(map(adds_comparisons, _code_in(term))):
            raise ValueError(
                f"{term} adds comparisons, which NumPy takes as 'or'. To count them, write "
                "1 * (a > 0) + (b > 0). For 'or', write |."
            )
        if not places or not (floats := dict.fromkeys(_integers_in(term, spec, frame), "float64")):
            continue
        try:
            wide = _rebuild(spec.subset([term]), frame.astype(floats), context).to_numpy(np.float64)
        except ValueError:  # as from a mask's ~
            continue
        values = matrix.iloc[:, places].to_numpy(np.float64)
        if not np.isclose(values, wide, 0, _rounding_of(wide)).all():
            raise ValueError(
                f"{term} has other values than it would in floats: integers overflow beyond 9e18, "
                f"and booleans add as 'or'. Convert the data first, with .astype({floats})."
            )


class FormulaTerms(Versioned, TransformerMixin, BaseEstimator):
    """A Pipeline step that builds the terms of a formula, as :func:`skqr.analyze` does.

    The intercept is left to the model. A missing value, or a level that `fit` did not see, is an
    error. So are new rows, if a term such as ``I(x - x.mean())`` would be computed from them
    afresh: ``center(x)`` and ``scale(x)`` keep what they learn at `fit`.

    Parameters
    ----------
    formula : str
        The right-hand side, in formulaic's language.
    keep : list of str, optional
        Columns to pass on as they are, such as a panel's entity.
    context : dict, optional
        Functions and constants that the formula names.
    """

    def __init__(
        self, formula: str, keep: list[str] | None = None, context: dict[str, object] | None = None
    ) -> None:
        self.formula = formula
        self.keep = keep
        self.context = context

    def fit(self, X: Table, y: Vector | None = None) -> Self:
        """Learn the levels, the knots and the like."""
        frame = as_frame(X)
        matrix = evaluate(self.formula, frame, self.context)
        self.spec_, self._flags_ = matrix.model_spec, flags_in(frame)
        self._across_rows_ = _across_rows(matrix, frame, self.context)
        self._checksum_ = _checksum(self._across_rows_, frame) if self._across_rows_ else None
        return self

    def transform(self, X: Table) -> pd.DataFrame:
        """The terms, and then the kept columns."""
        frame = with_flags(as_frame(X), self._flags_)
        if self._across_rows_ and _checksum(self._across_rows_, frame) != self._checksum_:
            raise ValueError(
                f"{' and '.join(self._across_rows_)} would be computed afresh from these rows, and "
                "mean something else than at fit. So there are no predictions or effects for other "
                "rows. Write center(x) or scale(x), put in the number itself, or add the term to "
                "the data as a column."
            )
        matrix = _rebuild(self.spec_, frame, self.context)
        _check_arithmetic(matrix, frame, self.context)
        terms = pd.DataFrame(matrix.to_numpy(np.float64), frame.index, list(matrix.columns))
        terms = terms.drop(columns="Intercept") if "1" in self.spec_.terms else terms
        return terms.assign(**{name: frame[name] for name in self.keep or () if name not in terms})


def evaluate(formula: object, frame: pd.DataFrame, context: dict[str, object] | None) -> Any:
    formulaic = import_formulaic()
    try:
        spec = formulaic.ModelSpec.from_spec(formula, na_action="raise", output="pandas")
    except formulaic.errors.FormulaicError as error:
        raise ValueError(f"Cannot read the formula. {error}") from error
    matrix = _build(spec, frame, context)
    _check_arithmetic(matrix, frame, context)
    return matrix


def _rebuild(spec: Any, frame: pd.DataFrame, context: dict[str, object] | None) -> Any:
    mismatch = import_formulaic().errors.DataMismatchWarning
    try:
        with warnings.catch_warnings(action="error", category=mismatch):
            return _build(spec, frame, context)
    except mismatch as error:
        raise ValueError(f"X has a level that fit did not see. formulaic says: {error}") from None


def _build(spec: Any, frame: pd.DataFrame, context: dict[str, object] | None) -> Any:
    computed = _columns_in([str(term) for term in spec.formula if _computes(term)], frame)
    try:
        with np.errstate(all="ignore"):
            return spec.get_model_matrix(for_formulaic(frame, computed), context=context)
    except import_formulaic().errors.FormulaicError as error:
        raise ValueError(f"The formula does not suit the data. {error}") from error
    except ValueError as error:
        if "null" not in str(error):
            raise
        raise ValueError(_why_null(str(error), frame)) from None


def _why_null(message: str, frame: pd.DataFrame) -> str:
    """formulaic's message quotes the factor."""
    factor = message[message.find("`") + 1 : message.rfind("`")]
    gaps = frame[_columns_in([factor], frame)].isna().sum()
    if gaps.any():
        counts = ", ".join(f"{name} ({count:,})" for name, count in gaps.items() if count)
        return f"X has missing values: {counts}. Drop those rows, as with dropna, or fill them."
    return (
        f"{factor} has no value for some rows, as a logarithm has none below 0. Drop those rows, "
        "or change the term."
    )
