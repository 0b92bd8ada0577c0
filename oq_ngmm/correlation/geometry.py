"""Sites as one rupture sees them, and the three distances between two of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from oq_ngmm.base.arrays import Bools, Floats, Ints
from oq_ngmm.base.errors import InputError
from oq_ngmm.base.globe import EARTH_RADIUS_KM, unit_vectors


def check_degrees(lon: ArrayLike, lat: ArrayLike, what: str) -> None:
    """Refuse coordinates that are not on the globe."""
    if not ((np.abs(np.asarray(lon, float)) <= 360).all() and (np.abs(np.asarray(lat, float)) <= 90).all()):
        raise InputError(
            f"{what} needs a longitude within -360..360 and a latitude within -90..90. Are the two swapped?"
        )


def azimuth_deg(from_lon: ArrayLike, from_lat: ArrayLike, lon: ArrayLike, lat: ArrayLike) -> Floats:
    """The bearing of the great circle, clockwise from north. It is 0 from a point to itself."""
    start, end = np.radians(from_lat), np.radians(lat)
    turn = np.radians((np.subtract(lon, from_lon) + 180) % 360 - 180)
    north = np.cos(start) * np.sin(end) - np.sin(start) * np.cos(end) * np.cos(turn)
    return np.asarray(np.degrees(np.arctan2(np.sin(turn) * np.cos(end), north)))


@dataclass(frozen=True)
class Sites:
    """Where sites are. Make them with `from_degrees` or `from_polar`.

    Attributes:
        position_km: Cartesian, (..., 3). Chords keep every matrix positive definite, and are 0.01 % short
            at 300 km.
        azimuth_deg: from the epicentre, clockwise from north. Models EA and EAS need it.
        vs30: in m/s. Model EAS needs it.
    """

    position_km: Floats
    azimuth_deg: Floats | None = None
    vs30: Floats | None = None

    @classmethod
    def from_degrees(
        cls,
        lon: ArrayLike,
        lat: ArrayLike,
        epicentre: tuple[ArrayLike, ArrayLike] | None = None,
        vs30: ArrayLike | None = None,
    ) -> "Sites":
        """Sites on the globe.

        Args:
            lon: of each site, in degrees.
            lat: of each site, in degrees.
            epicentre: its longitude and latitude, for the azimuths.
            vs30: in m/s, for each site or for all.

        Returns:
            The sites.
        """
        lons, lats = np.atleast_1d(np.asarray(lon, float)), np.atleast_1d(np.asarray(lat, float))
        check_degrees(lons, lats, "Each site")
        unit = unit_vectors(lons, lats)
        azimuth = None
        if epicentre is not None:
            start = np.asarray(epicentre[0], float), np.asarray(epicentre[1], float)
            check_degrees(*start, "The epicentre")
            azimuth = azimuth_deg(*start, lons, lats)
        return cls(EARTH_RADIUS_KM * unit, azimuth, _speeds(vs30, len(lons)))

    @classmethod
    def from_polar(cls, distance_km: ArrayLike, azimuth: ArrayLike, vs30: ArrayLike | None = None) -> "Sites":
        """Sites on a plane around the epicentre.

        Args:
            distance_km: of each site from the epicentre.
            azimuth: in degrees, clockwise from north.
            vs30: in m/s, for each site or for all.

        Returns:
            The sites.
        """
        radius, angle = np.asarray(distance_km, float), np.radians(np.asarray(azimuth, float))
        position = np.column_stack([radius * np.sin(angle), radius * np.cos(angle), np.zeros(len(radius))])
        return cls(position, np.degrees(angle), _speeds(vs30, len(radius)))

    def __len__(self) -> int:
        return len(self.position_km)

    def __getitem__(
        self, index: int | slice | Ints | Bools | tuple[int | slice | Ints | None, ...]
    ) -> "Sites":
        """Index the sites as an array of them would be, new axes included."""
        return Sites(
            self.position_km[index],
            None if self.azimuth_deg is None else self.azimuth_deg[index],
            None if self.vs30 is None else self.vs30[index],
        )

    def distinct(self, by_vs30: bool) -> tuple[Ints, Ints]:
        """Find the sites that share a spot, to a millimetre.

        Args:
            by_vs30: whether another Vs30 makes another site.

        Returns:
            The first site at each spot, in order, and each site's place among those.
        """
        key = np.round(self.position_km, 6) + 0.0
        if by_vs30 and self.vs30 is not None:
            key = np.column_stack([key, self.vs30])
        _, first, inverse = np.unique(key, axis=0, return_index=True, return_inverse=True)
        kept = np.sort(first)
        return kept, np.searchsorted(kept, first[inverse.ravel()])


def _speeds(vs30: ArrayLike | None, count: int) -> Floats | None:
    if vs30 is None:
        return None
    speeds = np.broadcast_to(np.asarray(vs30, float), count)
    bad = np.flatnonzero(~(np.isfinite(speeds) & (speeds > 0)))
    if len(bad):
        raise InputError(f"Site {bad[0]} has a Vs30 of {speeds[bad[0]]:g}. Give each site its Vs30, in m/s.")
    return speeds


class Separations:
    """The distances between two broadcastable sets of sites, each computed once, when first needed."""

    def __init__(self, one: Sites, other: Sites) -> None:
        self._one, self._other = one, other

    @cached_property
    def ln_km(self) -> Floats:
        """The logarithm of the Euclidean distance."""
        a, b = self._one.position_km, self._other.position_km
        squared = sum(np.square(a[..., axis] - b[..., axis]) for axis in range(3))
        with np.errstate(divide="ignore"):
            return np.asarray(0.5 * np.log(squared))

    @cached_property
    def angle_deg(self) -> Floats:
        """The difference in epicentral azimuth, from 0 to 180."""
        if self._one.azimuth_deg is None or self._other.azimuth_deg is None:
            raise InputError("Correlation models EA and EAS need the epicentre. Give it, or choose model E.")
        turn = self._one.azimuth_deg - self._other.azimuth_deg
        return np.asarray(np.minimum(np.abs(turn - 360 * np.rint(turn / 360)), 180.0))

    @cached_property
    def ln_angle_left(self) -> Floats:
        """ln(1 − angle / 180°)."""
        with np.errstate(divide="ignore"):
            return np.asarray(np.log1p(self.angle_deg / -180))

    @cached_property
    def vs30_gap(self) -> Floats:
        """The difference in Vs30, in m/s."""
        if self._one.vs30 is None or self._other.vs30 is None:
            raise InputError("Correlation model EAS needs each site's Vs30. Give it, or choose model EA.")
        return np.asarray(np.abs(self._one.vs30 - self._other.vs30))
