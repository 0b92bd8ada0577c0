"""The `full` model's covariances, written out from its equations with nothing of the product's."""

import numpy as np
from scipy import integrate

from support import synthetic


def geometry(seed=1, **layout):
    """With a depth for each event."""
    table = synthetic.geometry(seed=seed, **layout)
    depths = np.random.default_rng(seed).uniform(3, 18, table.eqid.nunique()).round(1)
    return table.assign(Zhyp=depths[table.eqid.factorize()[0]])


class Dense:
    """Between all rows of a table. Rows with the same `ssn` are at one station."""

    def __init__(self, table, values, crs, longest=np.inf):
        self.longest = longest
        self.table, self.values, self.crs = table, values, crs
        self.events = synthetic.km(table.eqLon, table.eqLat, crs)
        self.sites = synthetic.km(table.staLon, table.staLat, crs)
        self.log_r = np.log(np.hypot(table.Rrup.to_numpy(), 6))

    def same(self, column):
        ids = self.table[column].to_numpy(str)
        return ids[:, None] == ids

    def exp(self, points, length):
        return np.exp(-synthetic.distances(points, points) / self.values[length])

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
        type2 = synthetic.term_covariances(cut, {**self.values, "site.independent_scale": 0}, self.crs)
        products = {
            "path": region
            * self.exp(self.events, "path.epicentre_length_km")
            * self.exp(self.sites, "path.station_length_km"),
            "station_path": own * self.exp(self.events, "station_path.epicentre_length_km"),
            "station_magnitude": own * self.gauss(table.mag, "station_magnitude.magnitude_length"),
            "station_distance": own * self.gauss(self.log_r, "station_distance.log_distance_length"),
            "magnitude_scaling": self.gauss(table.mag, "magnitude_scaling.magnitude_length")
            * self.gauss(self.log_r, "magnitude_scaling.log_distance_length"),
            "depth_scaling": self.gauss(table.Zhyp, "depth_scaling.depth_length_km")
            * self.gauss(self.log_r, "depth_scaling.log_distance_length"),
            "vs30_scaling": self.gauss(np.log(table.Vs30), "vs30_scaling.log_vs30_length"),
        }
        smooth = {name: region * type2[name] for name in ("source", "site")}
        station = self.values["station.independent_scale"] ** 2 * own
        return type2 | smooth | {"station": station} | self.sized(products)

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
