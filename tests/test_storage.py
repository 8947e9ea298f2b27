import io
import json
import pickle

import joblib
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skqr
from skqr import storage
from tests.stored.make import answers, everything
from tests.support import ROOT
from tests.zoo import for_cases

FILES = sorted((ROOT / "tests" / "stored").glob("format-*/*.pickle"))
PUBLIC_MODULES = {"skqr", "skqr.compat", "skqr.forecasting", "skqr.inference", "skqr.metrics"}

pytestmark = pytest.mark.filterwarnings("ignore::skqr.exceptions.IdentificationWarning")


class PublicUnpickler(pickle.Unpickler):
    """Opens only what names no private class of ours, and none of pandas."""

    def find_class(self, module, name):
        assert module in PUBLIC_MODULES or module.split(".")[0] not in ("skqr", "pandas"), name
        return super().find_class(module, name)


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_what_was_stored_in_any_format_still_gives_its_answers(path):
    expected = json.loads((path.parent / "answers.json").read_text())[path.stem]
    assert_allclose(answers(path.stem, pickle.loads(path.read_bytes())), expected, 1e-7, 1e-12)


def test_todays_objects_survive_pickle_and_joblib_in_the_committed_format(tmp_path):
    folder = ROOT / "tests" / "stored" / f"format-{storage.FORMAT_VERSION}"
    for name, made in everything():
        joblib.dump(made, tmp_path / name)
        stream = io.BytesIO(pickle.dumps(made))
        for opened in (PublicUnpickler(stream).load(), joblib.load(tmp_path / name)):
            assert_array_equal(answers(name, opened), answers(name, made))
        state, committed = (
            made.__getstate__(),
            pickle.loads((folder / f"{name}.pickle").read_bytes()),
        )
        assert state["_skqr_format"] == storage.FORMAT_VERSION, name
        assert state.keys() == committed.__getstate__().keys(), f"{name} needs a new format version"


@for_cases(lambda case: case.is_plain)
def test_a_model_holds_no_training_rows(case):
    small, large = (len(pickle.dumps(case.make().fit(*case.data(n)))) for n in (240, 4000))
    assert large < small + 2000


def test_a_later_format_is_refused_with_the_remedy(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(storage, "FORMAT_VERSION", storage.FORMAT_VERSION + 1)
        stored = pickle.dumps(skqr.ZQRRegressor())
    with pytest.raises(ValueError, match="Upgrade skqr"):
        pickle.loads(stored)
