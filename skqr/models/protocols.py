"""What a model can offer to inference.

A model's `_estimation` returns an `Estimation`, and what `infer` and `bootstrap` can do with it
follows from which of the protocols below it has. Inherit from them, so that mypy checks the class.
`level` is always a position in `Estimation.levels`.
"""

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Protocol, TypeAlias, runtime_checkable

import numpy as np

from skqr.inputs.data import Data
from skqr.lp import Program
from skqr.stats.arrays import Array, Matrix, Sparse

#: Numbers and arrays that a result stores for `LikelihoodLimits`.
LimitData: TypeAlias = dict[str, Any]


class Caveat(NamedTuple):
    """What theory says against some methods. The error for any method not offered gives `why`."""

    why: str = ""
    rules_out: tuple[str, ...] = ()  # methods and schemes that the protocols would allow


@dataclass(eq=False)
class Estimation:
    """A fitted model's parameters, together with its training data."""

    caveat: ClassVar[Caveat] = Caveat()

    data: Data
    levels: Array
    names: list[str]
    params: Array  # a row for each level, and a column for each name
    aliased: Array  # a mask of the names
    fixed: Array = field(init=False)  # a mask of those that a normalisation or a bound sets
    notes: list[str] = field(init=False, default_factory=list)  # printed under the table

    def __post_init__(self) -> None:
        self.fixed = np.zeros(len(self.names), bool)

    @property
    def is_free(self) -> Array:
        """A mask of the parameters that have an error."""
        return ~self.aliased & ~self.fixed

    def failed_draw(self) -> Array:
        return np.full_like(self.params, np.nan)


@dataclass
class Influence:
    """To first order, the estimate's error is bread @ Σ w score.

    A row's score is its instruments times τ - 1{residual < 0}, unless `scores` gives it.
    """

    bread: Array  # parameters x equations; an aliased parameter's row is 0
    instruments: Matrix  # rows x equations
    scores: Matrix | None = None


@runtime_checkable
class Equations(Protocol):
    """Estimating equations, which give every sandwich but "nid"."""

    @abstractmethod
    def residuals(self, level: int) -> Array:
        """On the scale on which `influence` wants the density. Rows fitted exactly have 0."""

    @abstractmethod
    def influence(self, level: int, density: Array) -> Influence:
        """`density` is that of each residual at 0, times the row's weight."""


@runtime_checkable
class Spacing(Equations, Protocol):
    """Equations that can be solved at other levels too, which gives "nid"."""

    @abstractmethod
    def spacing(self, level: int, low: float, high: float) -> Array:
        """Each row's fitted quantile at τ = `high` less that at `low`, on the residuals' scale."""


@runtime_checkable
class Linear(Spacing, Protocol):
    """One linear program a level and no more: rank scores, and the schemes that keep X fixed."""

    data: Data
    levels: Array
    params: Array
    program: Program

    @abstractmethod
    def response(self, level: int) -> Array:
        """What the program fits. Rank scores take it to be the same at every level."""

    @abstractmethod
    def duals(self, level: int) -> Array: ...

    @abstractmethod
    def resolve(
        self, level: int, y: Array, weights: Array | None, tilt: Array | None = None
    ) -> Array:
        """One level's coefficients for another response, other weights or a tilt; or NaN."""


class Linearization(NamedTuple):
    """The regression that a fit comes to near its optimum, were all densities equal."""

    design: Matrix  # of full rank, in well-scaled coordinates
    to_raw: Matrix  # from those to the first few parameters
    is_used: Array | None = None  # a mask of the rows that inform the fit, if not all do
    terms: Sparse | None = None  # a sparse design's raw columns, with any intercept


@runtime_checkable
class Linearized(Protocol):
    """A fit of which inference can tell how many rows and clusters each term rests on."""

    @abstractmethod
    def linearization(self, level: int) -> Linearization:
        """Levels that share one should return the same object."""


class Limits(NamedTuple):
    """A value for each row, which is infinite where there is no limit."""

    lower: Array
    upper: Array


@runtime_checkable
class Censoring(Protocol):
    """Equations in which some residuals are seen only up to a limit."""

    @abstractmethod
    def informative(self, level: int) -> Array:
        """A mask of the rows that enter the equations."""

    @abstractmethod
    def residual_limits(self, level: int) -> Limits:
        """The values at which each row's residual is censored."""


class Covariance(NamedTuple):
    root: Array  # R of the covariance R R' of all of `params`, level after level
    limit_data: LimitData | None = None


@runtime_checkable
class Likelihood(Protocol):
    """A parametric model. It has its own covariance, and extrapolates to thin tails."""

    likelihood_methods: ClassVar[tuple[str, ...]]  # the first is "auto"

    @abstractmethod
    def covariance(self, method: str, are_counts: bool) -> Covariance:
        """With `limit_data`, the model's `_curve` must have `LikelihoodLimits`."""


@runtime_checkable
class LikelihoodLimits(Protocol):
    """A `Curve` whose limits come from a `Likelihood`."""

    @abstractmethod
    def likelihood_limits(self, data: LimitData, confidence: float) -> Array:
        """The estimate and its two limits, as columns."""


@runtime_checkable
class Corrected(Protocol):
    """A `Curve` whose likelihood limits are widened for the error in its shape parameters."""

    @abstractmethod
    def correction_factor(self, data: LimitData) -> Array: ...


@runtime_checkable
class Nested(Protocol):
    """A likelihood that can be maximised again with some parameters held."""

    @abstractmethod
    def fall_in_likelihood(self, terms: Array, values: Array) -> float:
        """Of the mean log likelihood, if the parameters at these positions have these values."""


class Resampling(NamedTuple):
    """How to read an estimate's draws."""

    rate: float = 0.5  # its error shrinks as the number of rows to this power
    subsample_power: float = 0.75  # a default subsample holds the number of rows to this power
    interval: str = "normal"  # the default of `conf_int`
    cost: int = 1  # about how many linear programs a refit solves at each level
    failure: tuple[str, str] | None = None  # why draws fail and what to do, if not for rare levels


@runtime_checkable
class Refit(Protocol):
    """A warm refit, which gives the schemes "pairs", "weighted", "block" and "subsample"."""

    resampling: ClassVar[Resampling] = Resampling()

    @abstractmethod
    def refit(self, weights: Array) -> Array:
        """`params` under other row weights, which may be 0. NaN marks each that was not found.

        Threads call this at once, and the result must depend on the weights alone.
        """


@runtime_checkable
class Refits(Refit, Protocol):
    """Refits that are quicker together than one by one."""

    @abstractmethod
    def refits(self, weights: Array) -> Array:
        """`refit` for each row of `weights`, stacked."""


@runtime_checkable
class Recensored(Protocol):
    """A censored fit whose refits keep its informative rows, and which can let those change."""

    @abstractmethod
    def recensored(self, level: int, weights: Array) -> Array:
        """One level's parameters for each row of `weights`. Each may depend on all the rows."""


@runtime_checkable
class Clustered(Protocol):
    """Rows that the model itself groups, as a panel's entities do."""

    @abstractmethod
    def clusters(self) -> Array:
        """Each row's label."""


class PowerUnit(NamedTuple):
    """The model's own parameters are those of a power transform of y over this unit."""

    log_unit: float
    n_coefficients: int  # these come first, led by the intercept
    power: int  # λ's position among the parameters


@runtime_checkable
class Rescaled(Protocol):
    """Parameters that are kept on another scale than the one that users know."""

    def power_unit(self) -> PowerUnit | None:
        """None if no estimated power enters the reported coefficients."""
        return None

    @abstractmethod
    def reported(self, params: Array) -> Array:
        """`params`, or a stack of them, as users know them."""

    @abstractmethod
    def reported_gradient(self, level: int) -> Array: ...


@runtime_checkable
class LeastSquares(Protocol):
    """Coefficients that have a counterpart for the mean."""

    @abstractmethod
    def least_squares(self) -> Array: ...
