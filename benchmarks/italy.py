"""Every model on the Italian data, on Kuehn's folds: python benchmarks/italy.py [NAME...]"""

import math
import sys
import time
import warnings
from typing import Any

from geometries import DATA, ONE_SIGMA

from oq_ngmm.base.errors import NgmmWarning
from oq_ngmm.fitting.flatfile import read_flatfile
from oq_ngmm.fitting.validation import validate

ITALY = DATA / "italy"

NO_MECHANISM = {"without": ["strike_slip", "reverse"]}
MODELS: dict[str, dict[str, Any]] = {
    "ergodic": {"form": "ita18", "model": "ergodic"},
    "station": {"form": "ita18", "model": "station"},
    "type1": {"form": "ita18", "model": "type1"},
    "type2": {"form": "ita18", "model": "type2"},
    "type2-no-mechanism": {"form": "ita18", "model": "type2", "config": NO_MECHANISM},
    "type3": {"form": "ita18", "model": "type3"},
    "midpoint": {"form": "ita18", "model": "midpoint"},
    "landwehr": {"form": "landwehr16", "model": "landwehr"},
    "landwehr-ergodic": {"form": "landwehr16", "model": "ergodic"},
    "msgwr-25-75-no-fallback": {
        "model": "msgwr",
        "bandwidths": (25, 75),
        "config": {"msgwr": {"fallback": False}},
    },
    "msgwr-25-75": {"model": "msgwr", "bandwidths": (25, 75)},
    "msgwr": {"model": "msgwr"},
}


def main(names: list[str]) -> None:
    """Print a row for each model. The time is that of the whole `validate`, baselines included."""
    warnings.simplefilter("ignore", NgmmWarning)
    records = read_flatfile(ITALY / "ita18_pga.csv")
    print(
        "| model | rmse | rmse, log10 | log score | coverage90 | against station | s |\n" + "|---" * 7 + "|"
    )
    for name in names or MODELS:
        start = time.perf_counter()
        how = MODELS[name] | {"config": MODELS[name].get("config", {}) | ONE_SIGMA}
        found = validate(records, folds=ITALY / "folds.csv", **how).summary()["imts"]["PGA"]
        ours, verdict = found["model"], found["station"]["model_gain"]["verdict"]
        print(
            f"| {name} | {ours['rmse']:.4f} | {ours['rmse'] / math.log(10):.4f} | {ours['log_score']:.3f} "
            f"| {ours['coverage90']:.3f} | {verdict} | {time.perf_counter() - start:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main(sys.argv[1:])
