"""The three sizes of Lavrentiadis and others (2022), table 5.2, as geometries without motions."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj

DATA = Path(os.environ.get("OQ_NGMM_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))

ONE_SIGMA = {"sigma": {"hinges": False}}
"""The papers' models have no sigma by magnitude."""

_NORTH_OF = 35.8
_FARTHEST_KM = 300.0


def california() -> pd.DataFrame:
    """The 12,417 paths of NGA-West2 in California."""
    return pd.read_csv(DATA / "california" / "geometry.csv")


def north() -> pd.DataFrame:
    """Those of them that lie in the north of the state."""
    table = california()
    return table[(table.eqLat > _NORTH_OF) & (table.staLat > _NORTH_OF)].reset_index(drop=True)


def _jittered(places: pd.DataFrame, count: int, prefix: str, generator: np.random.Generator) -> pd.DataFrame:
    """The real places, and copies of them moved by about 40 km."""
    copies = places.iloc[generator.integers(len(places), size=count - len(places))].copy()
    copies[[f"{prefix}Lon", f"{prefix}Lat"]] += generator.normal(0, 0.4, (len(copies), 2)).round(4)
    return pd.concat([places, copies], ignore_index=True)


def large(records: int = 157_438, events: int = 1274, stations: int = 1822, seed: int = 1) -> pd.DataFrame:
    """The size expected of NGA-West3, with paths out to 300 km."""
    table, generator = california(), np.random.default_rng(seed)
    quakes = _jittered(table.groupby("eqid")[["mag", "eqLat", "eqLon"]].first(), events, "eq", generator)
    sites = _jittered(table.groupby("ssn")[["Vs30", "staLat", "staLon"]].first(), stations, "sta", generator)
    event, site = np.divmod(np.arange(events * stations), stations)
    ends = *quakes[["eqLon", "eqLat"]].to_numpy()[event].T, *sites[["staLon", "staLat"]].to_numpy()[site].T
    km = (pyproj.Geod(ellps="WGS84").inv(*ends)[2] / 1000).reshape(events, stations)
    order = np.where(np.hypot(km, 8) <= _FARTHEST_KM, generator.random(km.shape), np.inf)
    # Every event and every station keeps its shortest path.
    order[np.arange(events), km.argmin(axis=1)] = order[km.argmin(axis=0), np.arange(stations)] = -1
    kept = np.sort(np.argsort(order, axis=None)[:records])
    rjb = km.ravel()[kept].round(2)
    ids = pd.DataFrame({"eqid": event[kept] + 1, "ssn": site[kept] + 1})
    parts = (each.iloc[rows[kept]].reset_index(drop=True) for each, rows in ((quakes, event), (sites, site)))
    return pd.concat([ids, *parts], axis=1).assign(Rjb=rjb, Rrup=np.hypot(rjb, 8).round(2))


SIZES = {"north": north, "california": california, "large": large}


def main() -> None:
    from oq_ngmm.fitting.planning.dataset import as_records, projection_of
    from oq_ngmm.model.presets import PRESETS
    from oq_ngmm.model.spec import Spec
    from oq_ngmm.solver.geometry import Geometry

    print("| geometry | records | events | stations | crossed cells | latent values of type2 |")
    print("|---|---|---|---|---|---|")
    for name, make in SIZES.items():
        records = as_records(make())
        designs = Geometry(Spec("type2", PRESETS["type2"]), records.table, projection_of(records)).designs
        nodes = {term: len(design.nodes) for term, design in designs.items()}
        counts = len(records), nodes["source"], nodes["site"], nodes["attenuation"], sum(nodes.values())
        print(f"| {name} | {' | '.join(f'{count:,}' for count in counts)} |")


if __name__ == "__main__":
    main()
