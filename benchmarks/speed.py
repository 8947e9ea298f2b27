"""Time skqr beside its peers, on one thread each, and check that they reach the same optimum.

python benchmarks/speed.py [WORKLOAD ...] [--peers quantreg lstsq] [--json FILE]
"""

import argparse
import json
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from contenders import PEERS, methods_of, skqr_answer, skqr_fit, with_ones
from measure import Measurement, apart, measure
from scipy import sparse
from workloads import WORKLOADS, MissingDataError

# A peer within this share of the least objective counts as having reached the optimum.
OPTIMAL = 1e-6


def run_quantreg(work, method, seconds, limit):
    if not shutil.which("Rscript"):
        raise ImportError("R")
    X = with_ones(work.X)
    arrays = {"y": work.y, "levels": work.levels, "grid": work.grid}
    arrays |= (
        {"X": X.data, "indices": X.indices, "indptr": X.indptr}
        if sparse.issparse(X)
        else {"X": X.T}
    )
    with tempfile.TemporaryDirectory() as folder:
        for name, values in arrays.items():
            np.asarray(values, np.float64).tofile(Path(folder) / name)
        command = ["Rscript", Path(__file__).with_name("quantreg.R"), folder, method, str(seconds)]
        one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        done = subprocess.run(
            command, env=one_thread, capture_output=True, text=True, timeout=limit
        )
        if done.returncode:
            raise (ImportError if "no package" in done.stderr else RuntimeError)(done.stderr[:200])
        values = np.fromfile(Path(folder) / "answer")
    return Measurement(*values[:2], values[2:].reshape(-1, X.shape[1] + (work.task == "box-cox")))


def run_skqr(work, seconds):
    found = measure(skqr_fit(work), seconds)
    return found._replace(answer=skqr_answer(work, found.answer))


def run_peer(peer, method, work, options):
    if peer == "quantreg":
        return run_quantreg(work, method, options.seconds, 300)
    return apart(lambda: measure(PEERS[peer](work, method), options.seconds), options.limit)


def compare(name, options):
    work = WORKLOADS[name]()
    ours = apart(lambda: run_skqr(work, options.seconds), 300)
    least = work.objective(ours.answer)
    print(f"\n{name}: {work.X.shape[0]:,} x {work.X.shape[1]:,}")
    print(f"  {'':24}{'seconds':>10}{'ratio':>9}{'peak MB':>9}{'excess loss':>13}")
    print(f"  {'skqr':24}{ours.seconds:10.5f}{1:9.1f}{ours.megabytes:9.0f}")
    rows = [{"workload": name, "peer": "skqr", "seconds": ours.seconds, "MB": ours.megabytes}]
    for peer, method in ((one, way) for one in options.peers for way in methods_of(one, work)):
        label = f"  {peer + ' ' + method:24}"
        try:
            theirs = run_peer(peer, method, work, options)
        except ImportError:
            print(f"{label}skipped: not installed")
        except (TimeoutError, subprocess.TimeoutExpired):
            print(f"{label}stopped at the time limit")
        except Exception as error:
            print(f"{label}failed: {error!r:.70}")
        else:
            excess = np.nan if peer == "lstsq" else work.objective(theirs.answer) / least - 1
            ratio = theirs.seconds / ours.seconds
            verdict = "" if peer == "lstsq" or excess <= OPTIMAL else "  not optimal"
            figures = f"{theirs.seconds:10.5f}{ratio:9.1f}{theirs.megabytes:9.0f}{excess:13.1e}"
            print(label + figures + verdict)
            if excess < -1e-9:
                raise SystemExit(f"{peer} found a lower objective than skqr on {name}.")
            rows.append(rows[0] | {"peer": peer, "method": method, "seconds": theirs.seconds})
            rows[-1] |= {"MB": theirs.megabytes, "ratio": ratio, "excess": excess}
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", help=f"by default all: {', '.join(WORKLOADS)}")
    parser.add_argument(
        "--peers", nargs="*", default=["quantreg", *PEERS], choices=["quantreg", *PEERS]
    )
    parser.add_argument("--seconds", type=float, default=1, help="repeat each call for this long")
    parser.add_argument("--limit", type=float, default=15, help="stop a Python peer after this")
    parser.add_argument("--json", type=Path, help="also write the figures here")
    options, rows = parser.parse_args(), []
    for name in options.workloads or WORKLOADS:
        try:
            rows += compare(name, options)
        except MissingDataError as error:
            print(f"\n{name}: skipped, since {error}")
    if options.json:
        options.json.write_text(json.dumps(rows, indent=1))


if __name__ == "__main__":
    main()
