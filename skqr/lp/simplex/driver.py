"""The compiled simplex, on one prepared design."""

from functools import cache

import numpy as np
from scipy import linalg

from skqr.exceptions import warn
from skqr.lp.design.prepared import Design
from skqr.lp.simplex.records import Extras, Layout, Run, Start
from skqr.lp.solution import Batch, Claims, Evidence, Solution, Status, Task
from skqr.stats.arrays import Array, Matrix, compressed, dense, filled_share, with_ones

try:
    from skqr.lp.simplex.kernel.solver import Kernel

    IS_BUILT = True
except ImportError:
    IS_BUILT = False

NOT_BUILT = (
    "skqr's compiled simplex is not built. Install skqr with a C compiler present, and do not "
    "run Python from an unbuilt source folder (or build it there: pip install -e .)."
)
# Beyond this, passes over the raw columns would lose too many digits to cancellation.
_MOST_CONDITIONING = 1e4
_COPY_CONDITIONING = 10.0
_MOST_BLUR = 1e6
# Compressing a dense X pays if it is this wide and this empty, and is passed over often.
_LEAST_COMPRESSED_WIDTH = 32
_MOST_COMPRESSED_SHARE = 0.25
_MOST_COMPRESSED_ROWS_PER_COLUMN = 2000
_STATUSES = tuple(Status)


@cache
def warn_not_built() -> None:
    warn(f"{NOT_BUILT} Until then it uses the slower interior-point solver.", RuntimeWarning)


def _readable(X: Matrix) -> Matrix:
    """The matrix in a layout that the kernel can read, without a copy unless one is quicker."""
    if not isinstance(X, np.ndarray):
        return X if X.has_sorted_indices else X.sorted_indices()
    n_rows, n_columns = X.shape
    is_wide = n_columns >= max(_LEAST_COMPRESSED_WIDTH, n_rows / _MOST_COMPRESSED_ROWS_PER_COLUMN)
    if is_wide and 0 < filled_share(X) <= _MOST_COMPRESSED_SHARE:
        return compressed(X)
    usable = X.size == 0 or (X.flags.aligned and X.itemsize in X.strides and min(X.strides) > 0)
    return X if usable and X.strides[0] % X.itemsize == 0 else np.array(X, order="C")


class Simplex:
    """It pivots on the design's own rows or, if they are ill-conditioned, on a whitened copy."""

    def __init__(self, design: Design, preferences: Matrix | None) -> None:
        self._design, self._preferences = design, preferences
        to_raw, kept, growth = design.to_raw, design.rank.kept, design.most_growth
        if preferences is not None:
            preferences = np.ascontiguousarray(preferences @ to_raw)
        else:
            # The mean fit nearly always settles the intercept, so the tie rule tries it last.
            lead = int(design.intercept)
            preferences = to_raw.take([*kept[lead:].tolist(), *kept[:lead].tolist()], axis=0)
        self._is_copied = growth > _MOST_CONDITIONING
        self._layout = Layout(
            X=_readable(design.X),
            intercept=design.intercept,
            n_data=design.n_data,
            whitener=to_raw,
            kept=kept,
            preferences=preferences,
            conditioning=growth,
            blur=1,
        )
        self._raw = self._kernel = Kernel(self._layout)
        if self._is_copied:
            self._layout = self._layout._replace(
                X=design.operator.matrix(),
                intercept=False,
                whitener=np.eye(len(kept)),
                kept=np.arange(len(kept)),
                conditioning=_COPY_CONDITIONING,
                blur=min(growth, _MOST_BLUR),
            )
            self._kernel = Kernel(self._layout)

    def __reduce__(self) -> tuple[type, tuple[Design, Matrix | None]]:
        return Simplex, (self._design, self._preferences)

    def solve(self, task: Task) -> tuple[Solution, Evidence | None]:
        """Also returns the evidence of the last pass, if that was over the design's own rows."""
        code, coef, duals, evidence, n_pivots, basis, closeness = self._kernel.solve(
            task, self._extras(task), self._start(task.start)
        )
        status = _STATUSES[code]
        if self._is_copied:
            coef = self._raw_coefficients(task, coef, basis)
        if status != Status.OPTIMAL:
            duals[:] = 0
        found = Solution(coef, duals, np.nan, np.nan, n_pivots, status, "simplex", basis, closeness)
        return found, evidence if status == Status.OPTIMAL and not self._is_copied else None

    def solve_batch(self, task: Task, batch: Batch) -> Claims | None:
        """None if the kernel's last pass would not be over the design's own rows."""
        if self._is_copied:
            return None
        return self._kernel.solve_batch(task, batch, self._start(task.start))

    def trace(self, task: Task, basis: Array, most: int) -> tuple[Run, Array] | None:
        """A claim about the optima above the task's τ, and their coefficients."""
        run = self._kernel.trace(task, basis, most)
        return None if run is None else (run, self._raw.planes(task, run.bases))

    def _start(self, start: Solution | Array | None) -> Start:
        if isinstance(start, Solution):
            return Start(self._own_coefficients(start.coef), start.basis, start.closeness)
        return Start(None if start is None else self._own_coefficients(start))

    def _extras(self, task: Task) -> Extras:
        tilt, layout = task.tilt, self._layout
        if tilt is not None and self._is_copied:
            tilt = tilt @ self._design.to_raw
        if task.ridge is None:
            return Extras(tilt)
        rows = np.flatnonzero(task.ridge)
        roots = with_ones(dense(layout.X[rows]), layout.intercept) * np.sqrt(task.ridge[rows, None])
        whitened = roots @ layout.whitener
        return Extras(tilt, roots.T @ roots, whitened.T @ whitened)

    def _own_coefficients(self, coef: Array) -> Array:
        if not self._is_copied:
            return coef
        to_raw, kept = self._design.to_raw, self._design.rank.kept
        return linalg.solve_triangular(to_raw[kept], coef[kept], check_finite=False)

    def _raw_coefficients(self, task: Task, coef: Array, basis: Array | None) -> Array:
        """The plane through the raw rows of a full basis keeps more digits."""
        if basis is not None and len(basis) == len(coef):
            plane = self._raw.planes(task, basis[None])[0]
            if not np.isnan(plane).any():
                return plane
        return self._design.to_raw @ coef
