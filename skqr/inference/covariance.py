"""A sandwich from start to end: the densities, the bread, and the meat that the rows call for."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from skqr.inference import boundary, conditions, sandwich
from skqr.inference.adjusted import Adjusted, Adjuster, jackknifed
from skqr.inference.density import Density, collapse
from skqr.inference.density_options import DensityOptions
from skqr.inference.factored import Factored, SparseMeat
from skqr.inference.gram import gram_of, solver_of
from skqr.inference.study import Study
from skqr.inference.support import Needs, Support
from skqr.models.clusters import Clusters
from skqr.models.protocols import Equations, Estimation, Influence, Linear, Linearized
from skqr.stats.arrays import Array, Matrix
from skqr.stats.equations import excess

_TWO_WAY_FLOOR = 0.25  # of the variance that there would be if only the cells were clusters
_MANY_CLUSTERS = 500  # with more for every term, leaving one out changes nothing that matters
_MOST_SPARSE_TERMS = 150  # for that correction, which holds every term for each cluster
# Without that correction a term needs this many clusters, or a quarter of those that t counts on.
_FEWEST_UNCORRECTED = 50
_FEWEST_NEAR = 12  # rows of a term in the adjusted window, or its interval covers under about 92%
_FEWEST_NEAR_IN_A_CROWD = 60  # among many dummies, where no gap steadies that window


class Request(NamedTuple):
    """The arguments of `infer` that shape a sandwich."""

    density: DensityOptions
    clusters: Clusters | None
    lags: int | None

    @property
    def is_independent(self) -> bool:
        return self.clusters is None and self.lags is None


class Sandwich(NamedTuple):
    covariance: Array | Factored  # an array is a root, with a row for each parameter
    needs: Needs
    df: float  # that its noise amounts to, for joint tests
    densities: list[Array]  # if asked for: each level's, times the weights


def is_wide(estimation: Estimation) -> bool:
    """Whether this is a linear fit with so many sparse terms that its sandwich stays sparse."""
    return (
        isinstance(estimation, Linear)
        and isinstance(estimation, Linearized)
        and sparse.issparse(estimation.linearization(0).design)
    )


class _Builder:
    def __init__(
        self, study: Study, method: str, request: Request, support: Support, keep_densities: bool
    ) -> None:
        self.study, self.method, self.request = study, method, request
        self._keep_densities = keep_densities
        self.kept: list[Array] = []
        self.levels, self.width = study.estimation.levels, study.estimation.params.size
        self._adjuster = Adjuster(study, request.density.bandwidth, request.clusters is not None)
        self._needs_signs = method in ("adjusted", "misspecified") or study.is_weighted
        self._needs_signs |= not request.is_independent
        self._needs_jackknife = method == "adjusted" and bool(
            (support.clusters < max(_MANY_CLUSTERS, 50 * study.rank)).any()
        )
        # The observed signs' share of the meat. The rest is that of a model that is right.
        self.trust = np.full(len(study.weights), float(self._needs_signs))
        self.signs: list[Array] = []
        self.jackknifed: list[list[Array]] = []  # for each level, signs for each way of clusters
        self.near: list[tuple[float, float]] = []
        self.is_crowded = False  # at some level

    def _estimate(self, density: Density) -> Adjusted:
        if self.method == "adjusted":
            return self._adjuster.at(density)
        values, h = self.request.density.estimate(density, self.method), density.h
        conditions.check_rows_for_density(self.study, self.method, density.tau, h, density.size)
        signs = (
            sandwich.signs_of(density.all_residuals, density.tau) if self._needs_signs else values
        )
        return Adjusted(values, signs, self.trust, 1.0 if self.method == "iid" else 2 * h, np.inf)

    def densities(self) -> Iterator[tuple[Density, Array]]:
        """Each level's, with its values times the weights. This gathers what the meat needs too."""
        study, estimation = self.study, self.study.estimation
        assert isinstance(estimation, Equations)  # or it would offer no sandwich
        for level in range(len(self.levels)):
            density = Density(study, estimation, level, self.request.density.bandwidth)
            try:
                found = self._estimate(density)
                self.jackknifed.append(self._jackknife(level, found))
            except linalg.LinAlgError:
                raise collapse(density.tau) from None
            self.near.append((found.near_share, found.n_near))
            self.is_crowded |= found.is_crowded
            if self._needs_signs:
                self.signs.append(found.signs)
            if self.request.is_independent and not study.is_weighted:
                np.minimum(self.trust, found.trust, out=self.trust)
            values = study.weights * found.density
            if self._keep_densities:
                self.kept.append(values)
            yield density, values
            density.check_for_mass_point()

    def _jackknife(self, level: int, found: Adjusted) -> list[Array]:
        estimation, clusters = self.study.estimation, self.request.clusters
        if clusters is None:
            return []
        if self._needs_jackknife and isinstance(estimation, Linearized):
            linear, weights = estimation.linearization(level), self.study.weights
            if not sparse.issparse(linear.design) or self.study.rank <= _MOST_SPARSE_TERMS:
                weights = weights if linear.is_used is None else weights * linear.is_used
                return [
                    jackknifed(found.signs, linear.design, found.density, weights, codes)
                    for codes in clusters.ways
                ]
        return [found.signs] * len(clusters.ways)

    def _sums(self, width: int) -> Iterator[tuple[list[Array], Iterator[Matrix]]]:
        """Signs, with blocks that add up dependent rows: for each way, and then for their cells."""
        weights, (_, clusters, lags) = self.study.weights, self.request
        if clusters is None:
            roots = np.sqrt(self.study.variance_weights)
            yield self.signs, sandwich.window_sums(lags or 0, roots, width)
            return
        for way, codes in enumerate(clusters.ways):
            signs = [ways[way] for ways in self.jackknifed]
            yield signs, sandwich.cluster_sums(codes, weights, width)
        if clusters.is_two_way:
            yield self.signs, sandwich.cluster_sums(clusters.cells, weights, width)

    def _two_way(self, first: Array, second: Array, cells: Array) -> Array:
        """Cameron, Gelbach and Miller's (2011) difference, which noise can take below 0."""
        meat = first + second - cells
        if self.method == "adjusted":
            return _TWO_WAY_FLOOR * cells + excess(first + second, (1 + _TWO_WAY_FLOOR) * cells)
        sizes = np.sqrt(cells.diagonal().clip(1e-300))
        if linalg.eigvalsh(meat / sizes / sizes[:, None])[0] < -1e-9:
            self.study.caution(
                "The two-way covariance has negative parts, which are set to 0, so some errors "
                "may be too small. Use method='adjusted'."
            )
        return meat

    def _meat(self, influences: list[Influence]) -> Array:
        variances = self.study.variance_weights
        if not self.request.is_independent:
            parts = [sandwich.observed_meat(influences, *part) for part in self._sums(self.width)]
            return parts[0] if len(parts) == 1 else self._two_way(*parts)
        if any(influence.scores is not None for influence in influences):
            return sandwich.independent_meat(influences, [variances] * len(influences), variances)
        parts = []
        if self.trust.any():
            parts.append(sandwich.independent_meat(influences, self.signs, variances * self.trust))
        if self.trust.min() < 1:
            parts.append(sandwich.model_meat(influences, self.levels, variances * (1 - self.trust)))
        return np.sum(parts, axis=0)

    def _influence(self, density: Density, values: Array) -> Influence:
        influence = density.equations.influence(density.level, values)
        found = boundary.measure_boundary(density, values)
        if found is None or self.method != "adjusted":
            return influence
        return boundary.amplified(influence, found.amplifier)

    def root(self) -> Array:
        influences = []
        for density, values in self.densities():
            try:
                influences.append(self._influence(density, values))
            except ValueError as error:
                if isinstance(error, linalg.LinAlgError) or density.mass_point():
                    raise collapse(density.tau) from None
                raise
        return sandwich.sandwich([one.bread for one in influences], self._meat(influences))

    def factored(self) -> Factored:
        estimation, jacobians = self.study.estimation, []
        assert isinstance(estimation, Linearized)
        design, to_raw, *_ = estimation.linearization(0)
        for density, values in self.densities():
            jacobians.append(gram_of(design, values))
            try:
                solver_of(jacobians[-1])
            except linalg.LinAlgError:
                raise collapse(density.tau) from None
        meat = SparseMeat(design, len(self.levels))
        if self._needs_signs:
            for factor, (signs, blocks) in zip((1, 1, -1), self._sums(1), strict=False):
                meat.add_observed(signs, blocks, factor)
        else:
            gram = gram_of(design, self.study.variance_weights)
            meat.gram = sparse.kron(sandwich.sign_covariance(self.levels), gram)
        parts = sparse.csr_array(meat.gram), sparse.csr_array(meat.sums), meat.factors
        return Factored(to_raw, jacobians, *parts, np.empty((self.width, 0)))


def build_sandwich(
    study: Study, method: str, request: Request, support: Support, keep_densities: bool = False
) -> Sandwich:
    builder = _Builder(study, method, request, support, keep_densities)
    covariance = builder.factored() if is_wide(study.estimation) else builder.root()
    shares, counts = np.transpose(builder.near)
    # Each window's rows make its bread a noisy matrix, which the sandwich holds twice.
    df = len(counts) / np.mean(1 / counts) / 2 if method == "adjusted" else np.inf
    is_crowded = builder.is_crowded and is_wide(study.estimation)
    near = _FEWEST_NEAR_IN_A_CROWD if is_crowded else _FEWEST_NEAR
    needs = Needs(shares, near) if method == "adjusted" else Needs(shares)
    is_uncorrected = is_wide(study.estimation) and study.rank > _MOST_SPARSE_TERMS
    if request.clusters is not None and is_uncorrected:
        fewest = min(_FEWEST_UNCORRECTED, request.clusters.fewest / 4)
        needs = needs._replace(clusters=max(needs.clusters, fewest))
    return Sandwich(covariance, needs, float(df), builder.kept)
