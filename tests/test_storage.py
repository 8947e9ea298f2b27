import abc
import copy
import io
import json
import pickle

import joblib
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.utils import estimator_html_repr

import skqr
from skqr import storage
from tests.stored.make import answers, everything
from tests.stored.variants import VARIANTS
from tests.support import ROOT
from tests.test_public_names import public_classes
from tests.zoo import CASES, for_cases

FILES = sorted((ROOT / "tests" / "stored").glob("format-*/*.pickle"))
FORMAT_1 = ROOT / "tests" / "stored" / "format-1"
PUBLIC_MODULES = {"skqr", "skqr.compat", "skqr.forecasting", "skqr.inference", "skqr.metrics"}
UNSTABLE = "skqr", "pandas", "pytz"

pytestmark = pytest.mark.filterwarnings(
    "ignore::skqr.exceptions.IdentificationWarning",
    "ignore:Trying to unpickle estimator Pipeline",  # scikit-learn's, across its own versions
)


class PublicUnpickler(pickle.Unpickler):
    """Opens only what names no private class of ours, and none of pandas or pytz."""

    def find_class(self, module, name):
        assert module in PUBLIC_MODULES or module.split(".")[0] not in UNSTABLE, name
        return super().find_class(module, name)


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_what_was_stored_in_any_format_still_gives_its_answers(path):
    if path.stem in VARIANTS:
        pytest.importorskip(VARIANTS[path.stem].needs)
    expected = json.loads((path.parent / "answers.json").read_text())[path.stem]
    assert_allclose(answers(path.stem, pickle.loads(path.read_bytes())), expected, 1e-7, 1e-12)


def test_todays_objects_survive_pickle_and_joblib_in_the_committed_format(tmp_path):
    for name, made in everything():
        joblib.dump(made, tmp_path / name)
        stream = io.BytesIO(pickle.dumps(made))
        for opened in (PublicUnpickler(stream).load(), joblib.load(tmp_path / name)):
            assert_array_equal(answers(name, opened), answers(name, made))
        state = made.__getstate__()
        assert state["_skqr_format"] == storage.FORMAT_VERSION, name
        for path in (path for path in FILES if path.stem == name):
            migrated = pickle.loads(path.read_bytes()).__getstate__()
            assert state.keys() == migrated.keys(), f"{path} needs a migration, or a new format"


def test_each_released_format_has_its_files():
    assert {f"format-{k}" for k in range(1, storage.FORMAT_VERSION + 1)} <= {
        path.parent.name for path in FILES
    }


@pytest.mark.parametrize("name", [name for name in CASES if FORMAT_1 / f"{name}.pickle" in FILES])
def test_a_model_of_format_1_has_todays_parameters_and_fits_again(name):
    case, model = CASES[name], pickle.loads((FORMAT_1 / f"{name}.pickle").read_bytes())
    fresh = case.make(**{"quantile": [0.7, 0.5]} if case.takes_grid else {})
    assert repr(model) == repr(clone(model)) == repr(fresh)
    assert vars(fresh).keys() <= vars(model).keys()
    X, y = case.data(seed=1)
    assert_array_equal(model.fit(X, y).predict(X), fresh.fit(X, y).predict(X))
    assert vars(model).keys() == vars(fresh).keys()


def test_format_1_has_no_shares_for_an_unseen_level_and_says_so():
    model = pickle.loads((FORMAT_1 / "linear.pickle").read_bytes())
    with pytest.raises(ValueError, match=r"did not see: 'w'.*Fit it again"):
        model.predict(CASES["linear"].data()[0].assign(g="w"))


@for_cases(lambda case: case.is_plain and case.has_coefficients)
def test_a_model_holds_no_training_rows(case):
    small, large = (len(pickle.dumps(case.make().fit(*case.data(n)))) for n in (240, 4000))
    assert large < small + 2000


def test_a_later_format_is_refused_with_the_remedy(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(storage, "FORMAT_VERSION", storage.FORMAT_VERSION + 1)
        stored = pickle.dumps(skqr.ZQRRegressor())
    with pytest.raises(ValueError, match="Upgrade skqr"):
        pickle.loads(stored)


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_a_class_itself_is_stored_by_its_public_path(protocol):
    """As when it is among the parameters of another estimator."""
    classes = [cls for cls in public_classes() if not issubclass(cls, Warning)]
    assert PublicUnpickler(io.BytesIO(pickle.dumps(classes, protocol))).load() == classes


@pytest.mark.parametrize("path", ["skqr.LaterRegressor", "skqr.infer", "skqr.models.base.Model"])
def test_the_loader_gives_only_public_classes(path):
    with pytest.raises(ValueError, match="Upgrade skqr"):
        skqr.stored_class(*path.rsplit(".", 1))


class ZQRRegressor(skqr.ZQRRegressor, abc.ABC):
    """A user's subclass, which even has its parent's name."""


@pytest.mark.parametrize("cls", [skqr.ZQRRegressor, ZQRRegressor], ids=["ours", "subclass"])
def test_every_kind_of_copy_keeps_the_class(cls):
    X, y = CASES["zqr"].data()
    model = cls().fit(X, y)
    copies = copy.copy(model), copy.deepcopy(model), pickle.loads(pickle.dumps(model))
    for made in (*copies, clone(model).fit(X, y)):
        assert type(made) is cls
        assert_array_equal(made.predict(X), model.predict(X))
    assert "ZQRRegressor" in estimator_html_repr(model)


def test_a_subclass_from_a_notebook_goes_to_other_processes_and_back():
    class Local(skqr.LinearQuantileRegressor):
        pass

    X, y = CASES["linear"].data()
    models = [Local(), skqr.LinearQuantileRegressor()]
    fitted = joblib.Parallel(2)(joblib.delayed(model.fit)(X, y) for model in models)
    assert [type(model) for model in fitted] == [Local, skqr.LinearQuantileRegressor]
    assert_array_equal(fitted[0].coef_, fitted[1].coef_)
