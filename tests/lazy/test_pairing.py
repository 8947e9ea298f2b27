"""Each row of X meets its own y and weight, or the fit says what to do."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import skqr
from skqr import LinearQuantileRegressor

dask = pytest.importorskip("dask")
dd = pytest.importorskip("dask.dataframe")

from tests.lazy.frames import (  # noqa: E402
    APART,
    COLUMNS,
    PIPELINES,
    TABLE,
    TOGETHER,
    UNSHUFFLED,
    columns,
    plain,
    renumbered,
)

WHOLE = LinearQuantileRegressor().fit(*columns(TABLE))
SHUFFLED = [name for name in PIPELINES if name not in UNSHUFFLED]
REMEDY = r"one Dask frame.*persist"
CALLS = {
    "fit": lambda X, y, w=None: LinearQuantileRegressor().fit(X, y, w),
    "score": lambda X, y, w=None: WHOLE.score(X, y, w),
    "infer": lambda X, y, w=None: skqr.infer(WHOLE, X, y, sample_weight=w),
}


def assert_paired(X, y):
    assert_allclose(LinearQuantileRegressor().fit(X, y).loss_, WHOLE.loss_, rtol=1e-12)


@pytest.mark.parametrize("way", TOGETHER)
@pytest.mark.parametrize("pipeline", PIPELINES)
def test_one_evaluation_is_never_refused(pipeline, way):
    assert_paired(*TOGETHER[way](PIPELINES[pipeline]()))


@pytest.mark.parametrize("way", APART)
@pytest.mark.parametrize("pipeline", UNSHUFFLED)
def test_without_a_shuffle_separate_evaluations_agree(pipeline, way):
    assert_paired(*APART[way](PIPELINES[pipeline]()))


@pytest.mark.parametrize("way", APART)
@pytest.mark.parametrize("pipeline", [name for name in SHUFFLED if name != "merge, repartition"])
def test_after_a_shuffle_they_are_right_or_refused(pipeline, way):
    X, y = APART[way](PIPELINES[pipeline]())
    try:
        assert_paired(X, y)
    except ValueError as error:
        refusal = str(error)
    else:
        return
    assert "call .persist() on that whole frame" in refusal


@pytest.mark.parametrize("way", APART)
@pytest.mark.parametrize("pipeline", ["merge", "set_index with repeats"])
def test_labels_that_cannot_show_the_order_are_refused_even_if_it_is_right_by_luck(pipeline, way):
    with dask.config.set(scheduler="sync"), pytest.raises(ValueError, match=REMEDY):
        LinearQuantileRegressor().fit(*APART[way](PIPELINES[pipeline]()))


@pytest.mark.parametrize("way", ["X persisted", "each persisted"])
def test_labels_that_are_distinct_and_equal_show_the_order(way):
    assert_paired(*APART[way](PIPELINES["set_index"]()))


@pytest.mark.parametrize("way", ["X persisted", "values", "frame and values", "arrays"])
def test_a_shuffle_that_keeps_its_order_may_run_twice(way):
    with dask.config.set({"dataframe.shuffle.method": "tasks"}):
        assert_paired(*APART[way](PIPELINES["merge"]()))


def test_what_may_have_been_persisted_after_a_shuffle_gives_a_warning():
    X, y = APART["each persisted"](PIPELINES["merge"]().fillna(0).abs())
    with pytest.warns(UserWarning, match="persisted separately"):
        LinearQuantileRegressor().fit(X, y)


@pytest.mark.parametrize("method", ["disk", "tasks"])
def test_a_y_from_before_the_shuffle_is_not_cut_to_match(method):
    with dask.config.set({"dataframe.shuffle.method": method}):
        X = PIPELINES["merge"]()[COLUMNS].to_dask_array(lengths=True)
    for y in TABLE["y"].to_numpy(), plain()["y"].to_dask_array(lengths=True):
        with pytest.raises(ValueError, match=REMEDY):
            LinearQuantileRegressor().fit(X, y)


def test_a_shuffle_that_only_makes_a_lookup_table_is_harmless():
    pytest.importorskip("dask", "2026.2", "older versions cannot build this graph")
    frame = plain()
    sizes = frame.groupby("key")["w"].sum(split_out=2)
    X = frame[COLUMNS].assign(a=frame["a"] + 0 * frame["key"].map(sizes, meta=("key", "i8")))
    assert any("diskshuffle" in str(key) for key in X.__dask_graph__())
    with dask.config.set(scheduler="sync"):  # threads race to build the table's index in pandas
        assert_paired(X, frame["y"])


@pytest.mark.parametrize("source", [plain, renumbered])
@pytest.mark.parametrize("share", [1.0, 0.5])
def test_separate_samples_are_refused(source, share):
    X, y = (part.sample(frac=share, random_state=k) for k, part in enumerate(columns(source())))
    with pytest.raises(ValueError, match="index of y"):
        LinearQuantileRegressor().fit(X, y)


def test_renumbered_or_relabelled_rows_are_paired_by_position():
    X, y = columns(plain())
    assert_paired(X.reset_index(drop=True), y)
    dates = np.datetime64("2000-01-01") + np.arange(len(TABLE)).astype("m8[D]")
    assert_paired(dd.from_pandas(TABLE[COLUMNS].set_axis(dates), 4), y)


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_every_call_checks_y_and_the_weights(call):
    frame = PIPELINES["merge"]()
    X, y = columns(frame)
    with pytest.raises(ValueError, match="X and y come from separate runs"):
        call(X, y.persist())
    with pytest.raises(ValueError, match="X and sample_weight come from separate runs"):
        call(X, y, frame["w"].values)


def test_score_and_errors_after_a_merge_are_those_in_memory():
    frame, whole = PIPELINES["merge, repartition"](), (*columns(TABLE), TABLE["w"])
    X, y, w = *columns(frame), frame["w"]
    model = LinearQuantileRegressor().fit(X, y, w)
    assert model.score(X, y, w) == pytest.approx(model.score(*whole), rel=1e-12)
    expected = skqr.infer(model, *whole[:2], sample_weight=whole[2], method="kernel")
    assert_allclose(skqr.infer(model, X, y, sample_weight=w).cov, expected.cov, rtol=1e-7)


def test_other_partitions_are_refused_with_the_remedy():
    X, y = columns(plain())
    uneven = y.repartition(divisions=[0, 100, 200, 300, len(TABLE) - 1])
    for other in y.repartition(npartitions=2), uneven, TABLE["y"], y.sum():
        with pytest.raises(ValueError, match=f"same partitions.*{REMEDY}"):
            LinearQuantileRegressor().fit(X, other)


def test_parquet_is_read_as_the_manual_advises(tmp_path):
    plain().to_parquet(tmp_path)
    frame = dd.read_parquet(tmp_path, columns=[*COLUMNS, "y"])
    assert_paired(*columns(frame))
    kept = frame.repartition(npartitions=frame.npartitions).persist()
    for way in columns, APART["values"], APART["arrays"]:
        assert_paired(*way(kept))


def test_partitions_that_persist_loses_are_named_with_the_remedy(tmp_path):
    plain().to_parquet(tmp_path)
    frame = dd.read_parquet(tmp_path, columns=[*COLUMNS, "y"]).persist()
    if all(key in frame.__dask_graph__() for key in frame.__dask_keys__()):
        pytest.skip("this Dask keeps them")
    with pytest.raises(ValueError, match=r"lacks some.*repartition"):
        LinearQuantileRegressor().fit(*columns(frame))
