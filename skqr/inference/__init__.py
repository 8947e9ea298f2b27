"""Standard errors, intervals and tests for fitted models."""

from skqr.inference.asymptotic import infer
from skqr.inference.density import efficient_weights
from skqr.inference.finite_sample import finite_sample_conf_int, finite_sample_test
from skqr.inference.hypotheses import lr_test, rank_test
from skqr.inference.resampling import bootstrap
from skqr.inference.result import Inference
from skqr.inference.wald import HypothesisTest

__all__ = [
    "HypothesisTest",
    "Inference",
    "bootstrap",
    "efficient_weights",
    "finite_sample_conf_int",
    "finite_sample_test",
    "infer",
    "lr_test",
    "rank_test",
]
