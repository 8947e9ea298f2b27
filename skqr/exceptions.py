"""The warnings that skqr gives."""

import inspect
import os
import warnings

from sklearn.exceptions import ConvergenceWarning

__all__ = ["BoundaryWarning", "ConvergenceWarning", "IdentificationWarning"]

_PACKAGE = os.path.dirname(__file__) + os.sep


class IdentificationWarning(UserWarning):
    """The data cannot pin the answer down."""


class BoundaryWarning(UserWarning):
    """An optimum lies at the edge of a search range, or a prediction outside a transform's."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the caller's line, however deep inside skqr the cause lies."""
    frame, depth = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, category, stacklevel=depth)
