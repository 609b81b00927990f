"""Our fit against iminuit's: python -m benchmarks.fitting PYTHON_WITH_IMINUIT"""

import json
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.figures import Figure, least_cpu_s, say, show
from pairscope.estimator.batch import fit_many
from pairscope.estimator.detection import DetectionModel, Floats, pattern_probabilities
from pairscope.estimator.estimate import estimate, warm_up
from pairscope.estimator.results.coverage import Z95
from pairscope.estimator.solver import profile, propagate, solve
from pairscope_core.records.tally import Tally
from pairscope_core.settings.simulator import PRESETS
from testbed.presets import CALIBRATION, all_orders, draw

PEER = Path(__file__).parent / "peers" / "iminuit_fit.py"
TRIES = 5  # as in the peer
SECONDS = (1, 60, 3600)
MODEL = DetectionModel.of(CALIBRATION).response((3, 3))


def compare(peer_python: Path) -> list[Figure]:
    """Over the six presets at 1 s, 1 min and 1 h. Raises if the answers differ."""
    warm_up()
    rng = np.random.default_rng(0)
    chances = [pattern_probabilities(all_orders(preset), CALIBRATION) for preset in PRESETS]
    batches = [draw(w, seconds, 1000, rng) for w in chances for seconds in SECONDS]

    job = json.dumps({"model": MODEL.tolist(), "counts": [batch[0].tolist() for batch in batches]})
    output = subprocess.run([peer_python, PEER], input=job, stdout=subprocess.PIPE, text=True, check=True)
    peers = json.loads(output.stdout)

    fit_s = update_s = 0.0
    for batch, peer in zip(batches, peers, strict=True):
        counts = batch[:1, None].astype(float, order="C")
        _check(counts, peer)
        fit_s += least_cpu_s(partial(solve, MODEL, counts), TRIES, 200)
        update_s += least_cpu_s(partial(estimate, Tally.of_frame(batch[0], 1.0), CALIBRATION), TRIES, 3)
    everything = np.concatenate(batches)
    batch_s = least_cpu_s(partial(fit_many, everything, CALIBRATION), TRIES)
    peer_s = sum(peer["fit_s"] for peer in peers)
    minos_s = sum(peer["minos_s"] for peer in peers)
    ms = [1e3 * total / len(batches) for total in (fit_s, update_s, peer_s, minos_s)]
    say("ms: fit {:.3g}; update {:.3g}; iminuit {:.3g}; MINOS {:.3g}".format(*ms))
    return [
        Figure("batch of fits, per second", len(everything) / batch_s, 50_000),
        Figure("a whole estimate with figures, × iminuit with MINOS", (peer_s + minos_s) / update_s, 5),
    ]


def _check(counts: Floats, peer: dict) -> None:
    best, deviance, root = solve(MODEL, counts)
    entries = np.ones((8, 4, 9))  # each entry of P but P₀₀, as a ratio
    entries[:, 0] = np.eye(9)[1:]
    p, sigmas, _ = (array[0] for array in propagate(best, root, entries))
    ends = profile(MODEL, counts[0], best[0], entries, sigmas, np.full(8, Z95**2))
    width = np.ptp(ends, axis=1)
    agreements = {
        "deviance": -1e-6 < peer["deviance"] - deviance[0] < 1e-2,
        "P": np.all(np.abs(peer["P"] - p) < 0.01 * width),
        # HESSE uses the observed information and we the expected; they meet at high counts.
        "σ": counts.min() < 100 or np.allclose(peer["P_sigma"], sigmas, rtol=0.02, atol=0),
        "intervals": np.all(np.abs(peer["P_interval95"] - ends) < 0.01 * width[:, None]),
    }
    if differing := [name for name, agrees in agreements.items() if not agrees]:
        raise RuntimeError(f"iminuit finds other {', '.join(differing)} for the counts {counts.ravel()}")


if __name__ == "__main__":
    show(compare(Path(sys.argv[1])))
