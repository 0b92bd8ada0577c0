"""The `full` model's covariances, written out from its equations with nothing of the product's."""

from functools import cached_property

import numpy as np
from scipy import integrate

from support import ruptures, synthetic


def geometry(seed=1, **layout):
    """With a depth for each event."""
    table = synthetic.geometry(seed=seed, **layout)
    depths = np.random.default_rng(seed).uniform(3, 18, table.eqid.nunique()).round(1)
    return table.assign(Zhyp=depths[table.eqid.factorize()[0]])


def with_long_ruptures(table, every=3):
    """Every third event becomes one of M 6 to 7.5, whose epicentre is off its middle. One of them has no strike."""
    number = table.eqid.factorize()[0]
    rng = np.random.default_rng(0)
    mag, strike, east, north = rng.uniform(
        (6, 0, -0.05, -0.05), (7.5, 360, 0.05, 0.05), (number.max() + 1, 4)
    )[number].T
    is_long = number % every == 0
    of_long = {
        "strike": np.where(number > 0, strike.round(), np.nan),
        "length": (10 ** (0.59 * mag - 2.4)).round(1),
        "rupLon": table.eqLon + east.round(3),
        "rupLat": table.eqLat + north.round(3),
        "Ztor": 1.0,
        "width": 12.0,
        "dip": 90.0,
    }
    columns = {name: np.where(is_long, values, np.nan) for name, values in of_long.items()}
    return table.assign(mag=np.where(is_long, mag.round(1), table.mag), **columns)


class Dense:
    """Between all rows of a table. Rows with the same `ssn` are at one station.

    Values without `soil.fading` are those of release 0.2, whose terms are linear and stand at the hypocentre.
    """

    def __init__(self, table, values, crs, longest=np.inf):
        self.longest = longest
        self.is_new = "soil.fading" in values
        self.table, self.values, self.crs = table, values, crs
        self.events = synthetic.km(table.eqLon, table.eqLat, crs)
        self.sites = synthetic.km(table.staLon, table.staLat, crs)
        self.log_r = np.log(np.hypot(table.Rrup.to_numpy(), 6))

    def same(self, column):
        ids = self.table[column].to_numpy(str)
        return ids[:, None] == ids

    def exp(self, points, length):
        return np.exp(-synthetic.distances(points, points) / self.values[length])

    def by_source(self, length):
        if not self.is_new:
            return self.exp(self.events, length)
        shares, points = self.ruptures
        return shares @ self.exp(points, length) @ shares.T

    @cached_property
    def ruptures(self):
        return ruptures.shares(self.table, self.crs)

    def gauss(self, x, length):
        x = np.asarray(x)
        return np.exp(-(((x[:, None] - x) / self.values[length]) ** 2) / 2)

    def large(self, word):
        factor = self.values[f"large.{word}"] ** np.clip(self.table.mag.to_numpy() - 4.5, 0, 1)
        return np.outer(factor, factor)

    def sized(self, patterns):
        return {name: self.values[f"{name}.scale"] ** 2 * pattern for name, pattern in patterns.items()}

    def terms(self):
        table, region, own = self.table, self.large("region"), self.large("station") * self.same("ssn")
        cut = table.assign(Rrup=table.Rrup.clip(upper=self.longest))  # the cells' lengths sum to it
        starts = ruptures.path_starts(table, self.crs) if self.is_new else None
        type2 = synthetic.term_covariances(
            cut, {**self.values, "site.independent_scale": 0}, self.crs, path_starts=starts
        )
        type2 |= self.sized({"source": self.by_source("source.length_km")})
        depths = ruptures.middle_depths(table) if self.is_new else table.Zhyp
        products = {
            "path": region
            * self.by_source("path.epicentre_length_km")
            * self.exp(self.sites, "path.station_length_km"),
            "station_path": own * self.by_source("station_path.epicentre_length_km"),
            "station_magnitude": own * self.gauss(table.mag, "station_magnitude.magnitude_length"),
            "station_distance": own * self.gauss(self.log_r, "station_distance.log_distance_length"),
            "magnitude_scaling": self.gauss(table.mag, "magnitude_scaling.magnitude_length")
            * self.gauss(self.log_r, "magnitude_scaling.log_distance_length"),
            "depth_scaling": self.gauss(depths, "depth_scaling.depth_length_km")
            * self.gauss(self.log_r, "depth_scaling.log_distance_length"),
            "vs30_scaling": self.gauss(np.log(table.Vs30), "vs30_scaling.log_vs30_length"),
        }
        smooth = {name: region * type2[name] for name in ("source", "site")}
        station = self.values["station.independent_scale"] ** 2 * own
        terms = type2 | smooth | {"station": station} | self.sized(products)
        if self.is_new:
            left = np.exp(-((self.values["soil.fading"] * ruptures.shaking(table)) ** 2) / 2)
            new = np.sqrt(1 - left**2)
            for name in ("site", "station", "vs30_scaling"):
                terms[f"{name}_strong"] = np.outer(new, new) * terms[name]
                terms[name] = np.outer(left, left) * terms[name]
        return terms

    def between(self):
        return self.values["tau0"] ** 2 * self.large("between_event") * self.same("eqid")

    def within(self):
        values, table = self.values, self.table

        def by_angle(angle):
            return np.exp(-360 / np.pi * np.abs(np.sin(angle / 2)) / values["within_azimuth.azimuth_length"])

        azimuth, mean = (
            np.arctan2(*(self.sites - self.events).T),
            integrate.quad(by_angle, 0, np.pi)[0] / np.pi,
        )
        parts = {
            "within_azimuth": (by_angle(azimuth[:, None] - azimuth) - mean) / (1 - mean),
            "within_distance": self.gauss(self.log_r, "within_distance.log_distance_length"),
            "within_station": self.exp(self.sites, "within_station.station_length_km"),
        }
        rest = (
            values["independent.scale"]
            * values["independent.per_magnitude"] ** (table.mag.clip(4, 6) - 5)
            * values["independent.per_distance"] ** (np.log(table.Rrup.clip(20, 100) / 50) / 2)
        )
        shared = sum(self.sized(parts).values()) * self.same("eqid")
        return self.large("within_event") * (shared + np.diag(rest**2))

    def total(self):
        return sum(self.terms().values()) + self.between() + self.within()
