"""The caller's choice of bandwidth, kernel and sparsity estimate."""

from typing import NamedTuple

import numpy as np

from skqr.inference.density import Density, collapse
from skqr.inference.offer import refuse_ignored
from skqr.inputs.parameters import check_choice, check_number
from skqr.models.protocols import Spacing
from skqr.stats.arrays import Array
from skqr.stats.bandwidths import BANDWIDTHS
from skqr.stats.kernels import KERNELS

_KERNEL_METHODS = ("kernel", "misspecified")


class DensityOptions(NamedTuple):
    bandwidth: str | float = "hall-sheather"  # a rule, or a half-width in τ
    width: float | None = None  # the kernel's, in the residuals' unit
    kernel: str = "gaussian"
    sparsity: str = "residuals"

    @classmethod
    def read(
        cls, method: str, bandwidth: str | float, kernel: str, sparsity: str
    ) -> "DensityOptions":
        """A number is the h of that method's own formula."""
        check_choice(kernel, "kernel", KERNELS)
        check_choice(sparsity, "sparsity", ("residuals", "interpolated", "fits"))
        if kernel != "gaussian":
            refuse_ignored(method, "kernel", _KERNEL_METHODS)
        if sparsity != "residuals":
            refuse_ignored(method, "sparsity", ("iid",))
        options = cls(kernel=kernel, sparsity=sparsity)
        if isinstance(bandwidth, str):
            return options._replace(bandwidth=check_choice(bandwidth, "bandwidth", BANDWIDTHS))
        number = check_number(bandwidth, "bandwidth", 0, strict=True)
        if method in _KERNEL_METHODS:
            return options._replace(width=number)
        return options._replace(bandwidth=number)

    def streamed_rule(self) -> str:
        if not isinstance(self.bandwidth, str) or self != DensityOptions(self.bandwidth):
            raise ValueError(
                "A numeric bandwidth, kernel and sparsity need the data in memory. Call .compute()."
            )
        return self.bandwidth

    def describe(self) -> str:
        size = self.width or self.bandwidth
        parts = [f"{size.title()} bandwidth" if isinstance(size, str) else f"bandwidth {size:g}"]
        parts += [f"{self.kernel} kernel"] * (self.kernel != "gaussian")
        parts += [f"sparsity={self.sparsity!r}"] * (self.sparsity != "residuals")
        return ", ".join(parts)

    def sparsity_of(self, density: Density) -> float:
        """Equations 2.63, 2.64 and 2.65 of Schulze (2004)."""
        if self.sparsity != "fits":
            return density.sparsity(interpolate=self.sparsity == "interpolated")
        if not isinstance(density.equations, Spacing):
            raise ValueError(
                "sparsity='fits' needs fits at neighbouring levels, which this model lacks. Use "
                "'residuals' or 'interpolated'."
            )
        gap = float(np.average(density.gaps(density.h), weights=density.counts))
        if not gap > density.rounding:
            raise collapse(density.tau)
        return gap / (2 * density.h)

    def _check_width(self, density: Density) -> None:
        """The rows on the fit would otherwise give any density that one asks for."""
        is_near = (np.abs(density.residuals) <= self.width) & ~density.is_on_fit
        if (count := density.counts @ is_near) < density.study.rank:
            raise ValueError(
                f"bandwidth={self.width:g} is too narrow: at quantile {density.tau:g} only "
                f"{count:.0f} residuals that are not 0 lie within it. For this method it is in "
                "the unit of y. Widen it, or name a rule."
            )

    def estimate(self, density: Density, method: str) -> Array:
        """A named method's density for every row."""
        if method == "iid":
            return density.on_all_rows(1 / self.sparsity_of(density))
        if method == "nid":
            return density.on_all_rows(density.hendricks_koenker())
        if self.width is not None:
            self._check_width(density)
        return density.on_all_rows(density.kernel(KERNELS[self.kernel], self.width))
