"""What one column, or a pair, does to each quantile."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from skqr.inputs.columns import frame_names, is_frame
from skqr.inputs.data import read_row_weights
from skqr.inputs.levels import find_level, level_index
from skqr.inputs.model_levels import levels_of
from skqr.inputs.parameters import check_count, check_flag, check_levels, one_or_many, read_seed
from skqr.inputs.splits import take_rows
from skqr.inputs.tables import as_table
from skqr.models.door import response_name_of
from skqr.plots import style
from skqr.plots.sweeps import MOST_LABELS, Sweep, is_latent, mean_predictions, plan_sweep
from skqr.stats.arrays import Array
from skqr.storage import Public
from skqr.types import ColumnKey, ColumnKeys, Estimator, Levels, RandomState, Shaped, Table, Weights

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import QuadMesh
    from matplotlib.lines import Line2D

_MOST_PANELS = 16
_MOST_POINTS = 60
_MOST_CURVES = 7
_FEW_CURVES = 5  # are drawn of more levels, or of a column of numbers
_LEVELS_OF_A_PAIR = 3
_DODGE = 0.08  # between the markers of one label, so that equal ones do not hide each other
_SIDE_OF_A_MAP = 24


class EffectDisplay(Public):
    """One column's or one pair's effect on each quantile, for any model.

    It is the partial dependence (Friedman, 2001): the mean prediction over rows of X, with the
    column set to one value in all of them. Make one with :meth:`from_estimator`.

    Parameters
    ----------
    effects : list of pandas.DataFrame
        Each has a column for each level, and a column's values as its named index. Or there is
        just one, whose index has two levels, for a pair.
    y_name : str
    n_labels : dict of str to int, optional
        How many labels a column has. The picture says so where it shows fewer.

    Attributes
    ----------
    axes_ : ndarray of matplotlib axes
        One for each column; for a pair, one for each level.
    lines_ : list of matplotlib lines
    maps_ : list of matplotlib meshes
        Of a pair whose columns both have many values.
    figure_ : matplotlib figure

    Examples
    --------
    >>> import skqr
    >>> from skqr.plots import EffectDisplay
    >>> X, y = skqr.datasets.load_engel(return_X_y=True, as_frame=True)
    >>> model = skqr.AdditiveQuantileRegressor([0.1, 0.5, 0.9]).fit(X, y)
    >>> [line.get_label() for line in EffectDisplay.from_estimator(model, X, "income").lines_]
    ['τ = 0.1', 'τ = 0.5', 'τ = 0.9']
    """

    def __init__(
        self,
        effects: Sequence[pd.DataFrame],
        y_name: str = "y",
        n_labels: Mapping[str, int] | None = None,
    ) -> None:
        self.effects, self.y_name, self.n_labels = list(effects), y_name, dict(n_labels or {})

    @classmethod
    def from_estimator(
        cls,
        estimator: Estimator,
        X: Table,
        columns: ColumnKeys | None = None,
        *,
        by: ColumnKey | None = None,
        quantile: Levels | None = None,
        centered: bool = False,
        sample_weight: Weights | None = None,
        n_points: int | None = None,
        n_rows: int = 200,
        random_state: RandomState = 0,
        ax: style.Panels | None = None,
    ) -> Self:
        """Draw the effects in a fitted quantile model, Pipeline or search, ours or not.

        Parameters
        ----------
        estimator : fitted estimator
        X : array-like or frame of shape (n, n_features)
            The rows to average over, and the values to draw at.
        columns : column or list of columns, optional
            By name or position, a panel for each. A column "date" also has the parts
            "date (time of day)" and "date (weekday)". By default all, and such parts as vary.
        by : column, optional
            Draws the pair of this and the one in `columns`, with a panel for each level.
        quantile : float or sequence of floats, optional
            Which of the fitted levels to draw; by default all, or a few of many. For a model
            whose levels cannot be told, it says what they are.
        centered : bool, default=False
            Take from each level its mean over the picture, so that their shapes can be compared.
        sample_weight : array-like of shape (n,), optional
        n_points : int, optional
            The most values of a column: by default 60 numbers or dates, or the 15 commonest
            labels. Of `by`, at most the 7 commonest labels are drawn.
        n_rows : int, default=200
            If X has more rows, this many are drawn at random.
        random_state : int, Generator, RandomState or None, default=0
        ax : matplotlib axes, optional
            One for each panel.
        """
        check_flag(centered, "centered")
        levels, shown = _read_levels(estimator, quantile, by is not None)
        table = as_table(X, cls.__name__, takes_sparse=False)
        weights = read_row_weights(sample_weight, table.shape[0])
        if not weights.all():
            table, weights = take_rows(table, np.flatnonzero(weights)), weights[weights > 0]
        rows, shares = _sample(weights, check_count(n_rows, "n_rows", 1), read_seed(random_state))
        effects, plan = [], _plan(table, columns, by, n_points)
        for sweeps in plan:
            means = mean_predictions(estimator, table, rows, shares, sweeps)
            if means.shape[-1] != len(levels):
                raise ValueError(
                    f"The model predicts {means.shape[-1]} values a row at {len(levels)} "
                    "level(s). Pass a model of one outcome, or say all its levels with quantile=."
                )
            index = pd.MultiIndex.from_product([one.ticks.rename(one.name) for one in sweeps])
            index = index.get_level_values(0) if by is None else index
            values = means.reshape(len(index), -1)[:, shown]
            effect = pd.DataFrame(values, index, level_index(levels[shown]))
            effects.append(effect - effect[np.isfinite(effect)].mean() if centered else effect)
        name = "Latent quantile" if is_latent(estimator) else response_name_of(estimator) or "y"
        n_labels = {one.name: one.n_labels for sweeps in plan for one in sweeps if one.n_labels}
        return cls(effects, f"{name}, less its mean" if centered else name, n_labels).plot(ax)

    def plot(self, ax: style.Panels | None = None) -> Self:
        """Draw on `ax`, which holds one axes for each panel, or on a new figure."""
        first = self.effects[0]
        is_pair = first.index.nlevels > 1
        self.axes_ = style.panels(ax, first.shape[1] if is_pair else len(self.effects))
        self.figure_ = self.axes_[0].figure
        self.lines_: list[Line2D] = []
        self.maps_: list[QuadMesh] = []
        if is_pair:
            handles = self._draw_pair(first)
        else:
            drawn = [
                self._draw_curves(panel, effect, [f"τ = {tau:g}" for tau in effect])
                for panel, effect in zip(self.axes_, self.effects, strict=True)
            ]
            handles = min(drawn, key=lambda lines: lines[0].get_linestyle() == "None")
        if ax is None or is_pair:
            self._share_the_vertical_axis()
        title = self._title(first.index.unique(1)) if is_pair else None
        if handles and ax is None:
            style.add_legend(self.figure_, handles, title, loc="outside upper center", ncols=7)
        elif handles:
            style.add_legend(self.axes_[0], handles, title, loc="upper center", ncols=3)
            _make_room_for_legend(self.axes_ if is_pair else self.axes_[:1])
        if ax is None:
            for panel in self.axes_:
                if panel.get_subplotspec().colspan.start:
                    panel.set_ylabel("")
        return self

    def _title(self, ticks: pd.Index) -> str:
        name = str(ticks.name)
        total = self.n_labels.get(name, 0)
        return f"{name} (the {len(ticks)} commonest of {total:,})" if total > len(ticks) else name

    def _share_the_vertical_axis(self) -> None:
        limits = [panel.get_ylim() for panel in self.axes_]
        for panel in self.axes_:
            panel.set_ylim(np.min(limits), np.max(limits))

    def _draw_curves(self, ax: Axes, curves: pd.DataFrame, names: list[str]) -> list[Line2D]:
        lines, are_labels = [], _are_labels(curves.index)
        x = np.arange(len(curves)) if are_labels else curves.index
        for k, name in enumerate(names):
            look = style.series_style(k) | style.marker_for(len(x))
            if are_labels:  # nothing lies between two of them
                look |= {"linestyle": "", "marker": "osD^vPX"[k % 7], "markersize": 5}
            aside = are_labels * _DODGE * (k - (len(names) - 1) / 2)
            lines += ax.plot(
                x + aside if aside else x, curves.iloc[:, k].to_numpy(), label=name, **look
            )
        _mark_axis(ax, curves.index)
        style.label_axes(ax, self._title(curves.index), self.y_name)
        self.lines_ += lines
        return lines

    def _draw_pair(self, effect: pd.DataFrame) -> list[Line2D]:
        across, up = (effect.index.unique(k) for k in (0, 1))
        finite, handles = effect[np.isfinite(effect)], []
        for panel, tau in zip(self.axes_, effect, strict=True):
            panel.set_title(f"τ = {tau:g}", fontsize="medium")
            values = finite[tau].to_numpy().reshape(len(across), len(up))
            if _is_map(across, up):
                low, high = finite.min(axis=None), finite.max(axis=None)
                mesh = panel.pcolormesh(across, up, values.T, vmin=low, vmax=high, cmap="cividis")
                self.maps_.append(mesh)
                _mark_axis(panel, across)
                style.label_axes(panel, str(across.name), str(up.name))
            else:
                names = [f"{one:.4g}" if isinstance(one, float) else str(one) for one in up]
                handles = self._draw_curves(panel, pd.DataFrame(values, across), names)
        if self.maps_:
            bar = self.figure_.colorbar(self.maps_[0], ax=list(self.axes_))
            bar.set_label(self.y_name, **style.PLAIN)
        return handles


def _make_room_for_legend(panels: Array) -> None:
    """The first has it at its top. All grow alike, so that they keep one scale."""
    share = panels[0].get_legend().get_window_extent().height / panels[0].bbox.height
    for panel in panels:
        low, high = panel.get_ylim()
        panel.set_ylim(low, low + (high - low) / max(0.97 - share, 0.4))


def _are_labels(ticks: pd.Index) -> bool:
    return ticks.dtype.kind not in "fiuM"


def _is_map(across: pd.Index, up: pd.Index) -> bool:
    return not any(_are_labels(ticks) or len(ticks) <= _MOST_CURVES for ticks in (across, up))


def _mark_axis(ax: Axes, ticks: pd.Index) -> None:
    if _are_labels(ticks):
        ax.set_xticks(np.arange(len(ticks)), ticks, **style.PLAIN)
        ax.set_xlim(-0.5, len(ticks) - 0.5)
        if sum(map(len, ticks)) > 24:
            for text in ax.get_xticklabels():
                text.set(rotation=45, horizontalalignment="right", fontsize="small")
    elif isinstance(ticks, pd.DatetimeIndex):
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

        locator = AutoDateLocator(ticks.tz, minticks=3, maxticks=7)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, ticks.tz))


def _read_levels(
    estimator: Estimator, quantile: Levels | None, is_pair: bool
) -> tuple[Array, Array]:
    """The levels that the model predicts, and the positions of those to draw."""
    try:
        levels = np.atleast_1d(levels_of(estimator))
    except ValueError:
        levels = np.atleast_1d(levels_of(estimator, quantile))
    if quantile is not None:
        places = [find_level(levels, tau) for tau in np.sort(check_levels(quantile)).tolist()]
        if None in places:
            raise ValueError(f"quantile must be among the levels {levels}; got {quantile!r}.")
        return levels, np.array(places)
    most = _FEW_CURVES if len(levels) > _MOST_CURVES else _MOST_CURVES
    most = _LEVELS_OF_A_PAIR if is_pair else most
    ranks = np.linspace(0, len(levels) - 1, min(most, len(levels))).round().astype(np.intp)
    return levels, np.argsort(levels)[ranks]


def _sample(weights: Array, most: int, seed: int) -> tuple[Array, Array]:
    """Rows, and their shares in a mean."""
    shares = weights / weights.sum()
    if len(shares) <= most:
        return np.arange(len(shares)), shares
    rows, counts = np.unique(
        np.random.default_rng(seed).choice(len(shares), most, p=shares), return_counts=True
    )
    return rows, counts / most


def _with_hidden_parts(X: Shaped, sweep: Sweep, most: int) -> list[Sweep]:
    """A sweep of dates by whole weeks shows neither the time of day nor the weekday."""
    if sweep.part != "week" or not is_frame(X) or sweep.name not in (frame_names(X) or ()):
        return [sweep]
    keys = (f"{sweep.name} ({part})" for part in ("time of day", "weekday"))
    parts = (plan_sweep(X, key, "columns", most) for key in keys)
    return [sweep, *(part for part in parts if len(part.ticks) > 1)]


def _plan(
    X: Shaped, columns: ColumnKeys | None, by: ColumnKey | None, n_points: int | None
) -> list[list[Sweep]]:
    """The sweeps of each table of effects."""
    keys = list(range(X.shape[1])) if columns is None else one_or_many(columns)
    if not keys or (columns is None and len(keys) > _MOST_PANELS):
        raise ValueError(f"Name one or more of X's {X.shape[1]:,} columns to draw, with columns=.")
    most, most_labels = _MOST_POINTS, MOST_LABELS
    if n_points is not None:
        most = most_labels = check_count(n_points, "n_points", 4)
    sweeps = [plan_sweep(X, key, "columns", most, most_labels) for key in keys]
    if by is None:
        if columns is None:
            sweeps = [one for sweep in sweeps for one in _with_hidden_parts(X, sweep, most)]
        return [[sweep] for sweep in sweeps]
    if len(keys) > 1:
        raise ValueError(f"by makes a pair with one column, but columns has {len(keys)}.")
    side = min(most, _SIDE_OF_A_MAP)
    across = plan_sweep(X, keys[0], "columns", side, most_labels)
    up = plan_sweep(X, by, "by", side, min(most_labels, _MOST_CURVES))
    if across.position == up.position and (across.part == up.part or not (across.part and up.part)):
        raise ValueError(f"by must be another column than {across.name!r}.")
    if _is_map(across.ticks, up.ticks):
        return [[across, up]]
    if len(up.ticks) > _MOST_CURVES:
        up = plan_sweep(X, by, "by", _FEW_CURVES, _MOST_CURVES)
    return [[sweeps[0], up]]
