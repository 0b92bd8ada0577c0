"""Published estimates of the parameters that a table lacks. Does not import the engine.

The chain from mechanism to dip, width, depths and distances is that of Kaklamanos, Baise and Boore (2011),
"Estimating unknown input parameters when implementing the NGA ground-motion prediction equations".
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
import pyproj

from oq_ngmm.base.arrays import Bools, Floats
from oq_ngmm.base.columns import parameter_of
from oq_ngmm.geometry.basin_depths import CALIFORNIA, DEPTHS, JAPAN, UNKNOWN, DepthRule, depths_by, described

POINT_SOURCE_MAGNITUDE = 6.0
"""Up to this magnitude a rupture with no distances of its own is a point."""

DEEPEST_CRUSTAL_KM = 60.0
"""Below this, the crustal relations for dip and width do not hold."""

_KAKLAMANOS = "Kaklamanos et al. 2011"
_AZIMUTH = np.radians(50)
_DOWN_DIP = 0.6
"""How far down its rupture a hypocentre lies."""


def great_circle_km(lon1: Floats, lat1: Floats, lon2: Floats, lat2: Floats) -> Floats:
    """Distances on the WGS84 ellipsoid, NaN where a point is unknown."""
    # A spare element, since pyproj takes an array of one for a scalar.
    lon1, lat1, lon2, lat2 = (np.append(each, [0.0, 0.0]) for each in (lon1, lat1, lon2, lat2))
    metres = pyproj.Geod(ellps="WGS84").inv(lon1, lat1, lon2, lat2)[2]
    return np.asarray(metres[:-2] / 1000, float)


def _by_mechanism(
    rake: Floats, strike_slip: Floats | float, normal: Floats | float, reverse: Floats | float
) -> Floats:
    return np.where(
        (np.abs(rake) < 30) | (np.abs(rake) > 150), strike_slip, np.where(rake < 0, normal, reverse)
    )


def rupture_length_km(mag: Floats) -> Floats:
    """The median subsurface length of Wells and Coppersmith (1994), for all mechanisms."""
    return 10 ** (0.59 * mag - 2.44)


def _in_section_km(rx: Floats, width: Floats, dip: Floats, top: Floats) -> Floats:
    """The distance to a plane rupture, in the vertical section across its strike."""
    cos, sin = np.cos(np.radians(dip)), np.sin(np.radians(dip))
    down_dip = np.clip(rx * cos - top * sin, 0, width)
    return np.hypot(rx - down_dip * cos, top + down_dip * sin)


def _mean_distances(repi: Floats, mag: Floats, width: Floats, dip: Floats, top: Floats) -> Floats:
    """Rjb and Rrup averaged over the unknown strike, and the hypocentre's place along it."""
    length, breadth = rupture_length_km(mag), width * np.cos(np.radians(dip))
    places = (np.arange(10) + 0.5) / 10
    azimuths = np.pi * ((np.arange(18) + 0.5) / 18 - 0.5)  # the other half circle is their mirror image
    total = np.zeros((2, len(repi)))
    for place, azimuth in product(places, azimuths):
        rx = _DOWN_DIP * breadth + repi * np.sin(azimuth)
        ry0 = np.maximum(repi * np.cos(azimuth) - place * length, 0)
        total += np.hypot([rx - np.clip(rx, 0, breadth), _in_section_km(rx, width, dip, top)], ry0)
    return total / (places.size * azimuths.size)


class _Estimator:
    """Fills a column in the rows that need it, and first whatever that estimate rests on."""

    def __init__(self, table: pd.DataFrame, depth_rules: Mapping[str, DepthRule], subduction: bool) -> None:
        self.table = table
        self.depth_rules = depth_rules
        self.subduction = subduction
        self.withheld: dict[str, Bools] = {}
        self.values: dict[str, Floats] = {}
        self.filled: set[str] = set()
        self.marks: dict[str, Bools] = {}

    def given(self, name: str) -> Floats:
        if name not in self.values:
            known = name in self.table
            self.values[name] = (
                np.array(self.table[name], float) if known else np.full(len(self.table), np.nan)
            )
            if name in DEPTHS:  # as it was left for another backbone
                self.values[name][self.values[name] == UNKNOWN] = np.nan
        return self.values[name]

    def need(self, name: str, rows: Bools) -> Floats:
        lacking = rows & np.isnan(self.given(name))
        if name in _RULES and lacking.any():
            _RULES[name](self, lacking)
        return self.given(name)

    def put(self, name: str, rows: Bools, values: Floats | float, how: str | None) -> None:
        """Fill the unknown values among the rows. `how` is None for what follows exactly."""
        rows = rows & np.isnan(self.given(name)) & np.isfinite(values)
        if rows.any():
            self.values[name] = np.where(rows, values, self.given(name))
            self.filled.add(name)
            if how:
                self.marks[f"{name} {how}"] = self.marks.get(f"{name} {how}", False) | rows

    def crustal(self, name: str, rows: Bools) -> Bools:
        """Those of the rows that a crustal relation may fill. The others are noted."""
        deep = np.fmax(self.given("Zhyp"), self.given("Ztor")) > DEEPEST_CRUSTAL_KM
        if (barred := rows & (deep | self.subduction)).any():
            self.withheld[name] = self.withheld.get(name, False) | barred
        return rows & ~barred

    def rake(self, rows: Bools) -> None:
        self.put("rake", rows, 0.0, "taken as 0 (strike-slip), the mechanism being unknown")

    def dip(self, rows: Bools) -> None:
        rows = self.crustal("dip", rows)
        self.put(
            "dip", rows, _by_mechanism(self.need("rake", rows), 90, 50, 40), f"from rake ({_KAKLAMANOS})"
        )

    def width(self, rows: Bools) -> None:
        mag, rows = self.given("mag"), self.crustal("width", rows)
        log_km = _by_mechanism(
            self.need("rake", rows), 0.27 * mag - 0.76, 0.35 * mag - 1.14, 0.41 * mag - 1.61
        )
        self.put("width", rows, 10**log_km, "from magnitude (Wells and Coppersmith 1994)")

    def top_to_hypocentre(self, rows: Bools) -> Floats:
        return np.asarray(_DOWN_DIP * self.need("width", rows) * np.sin(np.radians(self.need("dip", rows))))

    def hypocentre(self, rows: Bools) -> None:
        top, mag = self.given("Ztor"), self.given("mag")
        self.put(
            "Zhyp", rows, top + self.top_to_hypocentre(rows & ~np.isnan(top)), f"from Ztor ({_KAKLAMANOS})"
        )
        rows = self.crustal("Zhyp", rows & np.isnan(top))
        rake, dip_slip = self.need("rake", rows), 11.24 - 0.2 * mag
        depth = _by_mechanism(rake, 5.63 + 0.68 * mag, dip_slip, dip_slip)
        self.put("Zhyp", rows, depth, "from magnitude (Scherbaum et al. 2004)")

    def top(self, rows: Bools) -> None:
        depth = np.maximum(self.need("Zhyp", rows) - self.top_to_hypocentre(rows), 0)
        self.put("Ztor", rows, depth, f"from Zhyp, width and dip ({_KAKLAMANOS})")

    def epicentral(self, rows: Bools) -> None:
        self.put(
            "repi", rows, great_circle_km(*map(self.given, ("eqLon", "eqLat", "staLon", "staLat"))), None
        )

    def hypocentral(self, rows: Bools) -> None:
        self.put("rhypo", rows, np.hypot(self.need("repi", rows), self.need("Zhyp", rows)), None)

    def from_epicentre(self, rows: Bools) -> None:
        # Both at once, so that neither depends on which was asked for first.
        rows = rows & np.isnan(self.given("Rjb")) & np.isnan(self.given("Rrup"))
        mag, repi = self.given("mag"), self.need("repi", rows)
        small = rows & (mag <= POINT_SOURCE_MAGNITUDE)
        self.put("Rjb", small, repi, "taken as the epicentral distance (point source)")
        self.put("Rrup", small, self.need("rhypo", small), "taken as the hypocentral distance (point source)")
        large = rows & (mag > POINT_SOURCE_MAGNITUDE) & ~np.isnan(repi)
        if large.any():
            rupture = (self.need(name, large)[large] for name in ("mag", "width", "dip", "Ztor"))
            means = np.full((2, len(rows)), np.nan)
            means[:, large] = _mean_distances(repi[large], *rupture)
            for name, mean in zip(("Rjb", "Rrup"), means, strict=True):
                self.put(name, large, mean, "as the mean over possible ruptures (Thompson and Worden 2017)")

    def joyner_boore(self, rows: Bools) -> None:
        self.from_epicentre(rows)
        rrup = self.given("Rrup")
        rows = rows & np.isnan(self.given("Rjb")) & ~np.isnan(rrup)
        rjb = np.sqrt(np.maximum(rrup**2 - self.need("Ztor", rows) ** 2, 0))
        self.put("Rjb", rows, rjb, f"from Rrup and Ztor ({_KAKLAMANOS})")

    def breadth(self, rows: Bools) -> Floats:
        """The width of the rupture's projection on the surface."""
        return np.asarray(self.need("width", rows) * np.cos(np.radians(self.need("dip", rows))))

    def usual_rx(self, rows: Bools) -> Floats:
        """Over the middle of the rupture where Rjb is 0, else on the footwall, 50° from the strike."""
        rjb = self.need("Rjb", rows)
        return np.where(rjb == 0, self.breadth(rows & (rjb == 0)) / 2, -rjb * np.sin(_AZIMUTH))

    def past_the_end(self, rows: Bools, rx: Floats) -> Floats:
        beside = np.where(rx > 0, np.maximum(rx - self.breadth(rows & (rx > 0)), 0), rx)
        return np.asarray(np.sqrt(np.maximum(self.need("Rjb", rows) ** 2 - beside**2, 0)))

    def across_strike(self, rows: Bools) -> None:
        self.put(
            "Rx", rows, self.usual_rx(rows), f"from Rjb, on the footwall unless Rjb is 0 ({_KAKLAMANOS})"
        )

    def along_strike(self, rows: Bools) -> None:
        self.put(
            "Ry0", rows, self.past_the_end(rows, self.need("Rx", rows)), f"from Rjb and Rx ({_KAKLAMANOS})"
        )

    def rupture(self, rows: Bools) -> None:
        self.from_epicentre(rows)
        rjb, rx = self.given("Rjb"), self.given("Rx")
        rows = rows & np.isnan(self.given("Rrup")) & ~np.isnan(rjb)
        rx = np.where(np.isnan(rx), self.usual_rx(rows & np.isnan(rx)), rx)
        top, hanging = self.need("Ztor", rows), rows & (rx > 0)
        in_section = _in_section_km(rx, self.need("width", hanging), self.need("dip", hanging), top)
        rrup = np.where(hanging, np.hypot(in_section, self.past_the_end(hanging, rx)), np.hypot(rjb, top))
        self.put("Rrup", rows, rrup, f"from Rjb and the rupture's geometry ({_KAKLAMANOS})")

    def basin_depth(self, name: str, rows: Bools) -> None:
        rule = self.depth_rules.get(name, CALIFORNIA)
        self.put(name, rows, depths_by(rule, name, self.given("Vs30")), described(rule, name))

    def z1pt0(self, rows: Bools) -> None:
        self.basin_depth("Z1pt0", rows)

    def z2pt5(self, rows: Bools) -> None:
        self.basin_depth("Z2pt5", rows)


_RULES: dict[str, Callable[[_Estimator, Bools], None]] = {
    "rake": _Estimator.rake,
    "dip": _Estimator.dip,
    "width": _Estimator.width,
    "Zhyp": _Estimator.hypocentre,
    "Ztor": _Estimator.top,
    "repi": _Estimator.epicentral,
    "rhypo": _Estimator.hypocentral,
    "Rjb": _Estimator.joyner_boore,
    "Rrup": _Estimator.rupture,
    "Rx": _Estimator.across_strike,
    "Ry0": _Estimator.along_strike,
    "Z1pt0": _Estimator.z1pt0,
    "Z2pt5": _Estimator.z2pt5,
}


ESTIMABLE = frozenset(_RULES)


@dataclass(frozen=True)
class Estimates:
    """A table with its unknown values filled.

    Attributes:
        table: it also holds what the estimates rest on.
        marks: for each estimate, the rows that it filled.
        withheld: column → the rows that needed it, but for which the crustal relation does not hold.
    """

    table: pd.DataFrame
    marks: dict[str, Bools]
    withheld: dict[str, Bools]

    def refusal(self, source: str, wanted: Iterable[str], needed_by: str) -> str:
        """What to say of the withheld estimates."""
        rows = np.any(list(self.withheld.values()), axis=0)
        unknown = self.table.reindex(columns=list(wanted))[rows].isna().any()
        needed = [name for name in unknown.index[unknown] if name in ESTIMABLE]
        fills = " ".join(f"--fill {parameter_of(name)}=VALUE" for name in self.withheld)
        return (
            f"{source}: {needed_by} needs {', '.join(needed)}, and in {rows.sum():,} rows that takes an estimate of "
            f"{', '.join(self.withheld)}. Ours are for the crust, and not for subduction zones or events below "
            f"{DEEPEST_CRUSTAL_KM:g} km. Add the values, leave those rows out, or give {fills}."
        )


def estimates_for(
    table: pd.DataFrame,
    names: Iterable[str],
    depth_rules: Mapping[str, DepthRule] | None = None,
    subduction: bool = False,
) -> Estimates:
    """Fill the unknown values of the named columns, where an estimate exists. Known values stay.

    Args:
        table: rows in the canonical columns.
        names: the columns wanted. Those with no estimate are left as they are.
        depth_rules: what stands for each unknown basin depth. By default, the Californian relations to Vs30.
        subduction: whether the events are a subduction zone's, with no estimate of depth, dip or width.
    """
    estimator = _Estimator(table, depth_rules or {}, subduction)
    wanted = set(names)
    for name in _RULES:
        if name in wanted:
            estimator.need(name, np.ones(len(table), bool))
    filled = table.assign(**{name: estimator.values[name] for name in _RULES if name in estimator.filled})
    # A row that lacks what nothing can estimate is lost anyway.
    viable = np.asarray(table[[name for name in wanted - ESTIMABLE if name in table]].notna().all(axis=1))
    withheld = {name: rows & viable for name, rows in estimator.withheld.items() if (rows & viable).any()}
    return Estimates(filled, estimator.marks, withheld)


def estimate_columns(
    table: pd.DataFrame, names: Iterable[str], japan: bool = False
) -> tuple[pd.DataFrame, dict[str, Bools]]:
    """The `table` and `marks` of `estimates_for`, for crustal events. What is withheld stays unknown."""
    found = estimates_for(table, names, dict.fromkeys(DEPTHS, JAPAN if japan else CALIFORNIA))
    return found.table, found.marks
