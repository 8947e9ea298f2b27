"""The coverage study's report, when its cache holds only some of the cells."""

import sys
from importlib import import_module
from pathlib import Path

import pandas as pd

sys.path.append(str(Path(__file__).parents[1] / "benchmarks"))
report = import_module("coverage_report")


def outcomes(design, hits, commit):
    cell = {"part": "linear", "design": design, "quantile": "0.5", "term": "x0", "method": "auto"}
    return pd.DataFrame(
        cell | {"hit": hits, "width": 1.0, "warned": False, "chosen": "pairs", "commit": commit}
    )


def test_finished_cells_replace_their_own_rows_and_no_others(tmp_path):
    path, cells = tmp_path / "coverage.csv", [("linear", name, "0.5") for name in "abcd"]
    first = [outcomes(name, [True, True], "0012345") for name in "abc"]
    report.renewed(path, first, cells).to_csv(path, index=False)
    table = report.renewed(path, [outcomes("b", [True, False], "0067890")], cells[1:])
    found = table[["design", "rate", "commit"]].to_numpy().tolist()
    assert found == [["b", 0.5, "0067890"], ["c", 1.0, "0012345"]]
