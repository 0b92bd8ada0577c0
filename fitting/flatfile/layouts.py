"""The names that files give to columns, and what sets each published layout apart."""

from dataclasses import dataclass

from oq_ngmm.base.columns import OTHER_PARAMETERS
from oq_ngmm.tables import Table

_CVM = "Northern CA/Southern CA - "

# Role: its other names, best first. Case, spaces and punctuation do not count.
_NAMES = {
    "eqid": "event_id | esm_event_id | EarthquakeId | evt_id | ev_id | evid | NGAsubEQID | event | rup_id",
    "ssn": "Station Sequence Number | NGAsubSSN | STATID",
    "station_code": "station_id | sta_id | station | sta | site_id | custom_site_id | sids | Station Name",
    "network": "network_code | net",
    "rsn": "Record Sequence Number | NGAsubRSN | record_id | recid",
    "mag": "Earthquake Magnitude | magnitude",
    "mag_type": "EarthquakeMagnitudeType | magnitude_type",
    "EMEC_Mw": "",
    "Mw": "moment magnitude",
    "ML": "local magnitude",
    "M": "",
    "eqLat": "ev_latitude | EarthquakeLatitude | Hypocenter Latitude (deg) | hypo_lat | event_latitude"
    " | event_lat | ev_lat | evt_lat | epi_lat | eq_latitude | Hypocenter Latitude | evla",
    "eqLon": "ev_longitude | EarthquakeLongitude | Hypocenter Longitude (deg) | hypo_lon | event_longitude"
    " | event_lon | ev_lon | evt_lon | epi_lon | eq_longitude | Hypocenter Longitude | evlo",
    "staLat": "st_latitude | Station Latitude | Station Latitude (deg) | station_lat | st_lat | stat_lat"
    " | sta_latitude | site_lat | site_latitude | stla | lat | latitude",
    "staLon": "st_longitude | Station Longitude | Station Longitude (deg) | station_lon | st_lon | stat_lon"
    " | sta_longitude | site_lon | site_longitude | stlo | lon | longitude",
    "cpLat": "clat",
    "cpLon": "clon",
    "rupLat": "",
    "rupLon": "",
    "Zmid": "",
    "eqX": "X_ev",
    "eqY": "Y_ev",
    "staX": "X_stat",
    "staY": "Y_stat",
    "UTMzone": "",
    "Rrup": "ClstD (km) | ClstD | rup_dist | RuptureDistance | rupture_complete | Rrup (km)",
    "Rjb": "Joyner-Boore Dist. (km) | JB_dist | JoynerBooreDistance | JB_complete | Rjb (km)",
    "repi": "EpiD (km) | epi_dist | EpicentralDistance | Repi (km)",
    "rhypo": "HypD (km) | hyp_dist | HypocentralDistance | Rhyp | Rhypo (km) | Rhyp (km)",
    "Rx": "Rx_dist | GC2_rx | Rx (km)",
    "Ry0": "Ry0_dist | GC2_ry0 | Ry0 (km)",
    "Zhyp": "Hypocenter Depth (km) | ev_depth_km | EarthquakeDepth | hypo_depth | event_depth | Zhyp (km)",
    "Ztor": "Depth to Top Of Fault Rupture Model | es_z_top | z_top | Ztor (km)",
    "rake": "Rake Angle (deg) | es_rake | rake (deg)",
    "dip": "Dip (deg) | es_dip",
    "strike": "Strike (deg) | es_strike",
    "width": "Fault Rupture Width (km) | es_width | width (km)",
    "length": "Fault Rupture Length for Calculation of Ry (km) | es_length | length (km) | f_length",
    "mechanism": "fm_type_code | Mechanism Based on Rake Angle | style of faulting | SoF",
    "Vs30": "Vs30 (m/s) selected for analysis | Vs30 (m/s) | vs30_m_sec | Vs30_mps",
    "Vs30_preferred": "preferred_vs30_m_s",
    "Vs30_proxy": "vs30_m_sec_WA | vs30_m_s_wa",
    "Vs30_method": "vs30_meas_type | Measured/Inferred Class",
    "Z1pt0": f"z1pt0 (m) | Z1.0 | Z1.0 (m) | Z1 | Z1 (m) | {_CVM}S4 Z1 (m)",
    "Z1pt0_km": "Z1.0 (km) | Z1 (km)",
    "Z1pt0_other": f"{_CVM}H11 Z1 (m)",
    "Z2pt5": "z2pt5 (km) | Z2.5 | Z2.5 (km)",
    "Z2pt5_m": f"Z2.5 (m) | {_CVM}S4 Z2.5 (m)",
    "Z2pt5_other": f"{_CVM}H11 Z2.5 (m)",
    "backarc": "st_backarc",
    "region": "eshm20_region",
    "slope_deg": "",
    "f0": "f0 (Hz) | f0_Hz | Tsite | Tsite (s) | site period | site period (s) | site frequency (Hz)",
    "origin_time": "event_time | EarthquakeTime | ev_time | evt_time | datetime | event_date | origin_date | date",
    "sensor_depth": "sensor_depth_m",
    **dict.fromkeys(("housing", "free_field", "late_trigger"), ""),
    **{f"highest_frequency{side}": "" for side in ("", "_1", "_2", "_v")},
    "lowest_frequency": "Lowest Usable Freq - Ave. Component (Hz) | Lowest Usable Frequency",
    "lowest_frequency_1": "",
    "lowest_frequency_2": "Lowest Usable Freq - H2 (H2)",
    "lowest_frequency_v": "",
    "longest_period": "longest_usable_period",
    "shortest_period": "shortest_usable_period",
    "highpass_1": "U_hp | H1Highpass | HP-H1 (Hz) | Highpass",
    "highpass_2": "V_hp | H2Highpass | HP-H2 (Hz)",
    "highpass_v": "",
    "lowpass_1": "U_lp | H1Lowpass | LP-H1 (Hz) | Lowpass",
    "lowpass_2": "V_lp | H2Lowpass | LP-H2 (Hz)",
    "lowpass_v": "",
    "component": "",
    "damping": "Damping (%)",
    "rotd_percentile": "",
    "tot": "",
    "x_2": "",
    "x_3": "",
}

_ONLY_IF_NAMED = ("unit", "Fs", "dc", "dr", "T_eq")
"""Site parameters whose names are, as headers, more often something else."""

ALIASES: dict[str, tuple[str, ...]] = {
    role: () if role in _ONLY_IF_NAMED else (role, *filter(None, names.split(" | ")))
    for role, names in (_NAMES | {name: _NAMES.get(name, "") for name in OTHER_PARAMETERS}).items()
}

STANDS_FOR = {
    "station_code": "ssn",
    **dict.fromkeys(("EMEC_Mw", "Mw", "M", "ML"), "mag"),
    **dict.fromkeys(("Vs30_preferred", "Vs30_proxy"), "Vs30"),
    **dict.fromkeys(("Z1pt0_km", "Z1pt0_other"), "Z1pt0"),
    **dict.fromkeys(("Z2pt5_m", "Z2pt5_other"), "Z2pt5"),
}
"""Roles that give a canonical column in another's place, best first."""
TEXT_ROLES = ("eqid", "ssn", "station_code", "network", "rsn", "mag_type", "mechanism", "component")

MECHANISM_RAKES = {
    name: rake
    for rake, names in {
        0.0: "ss s strikeslip",
        -90.0: "nf n nm normal",
        90.0: "tf r rv rf thrust reverse",
        -45.0: "ns no nmo normaloblique",
        45.0: "ts ro rvo reverseoblique",
    }.items()
    for name in names.split()
}
PEER_MECHANISM_RAKES = {"0": 0.0, "1": -90.0, "2": 90.0, "3": 45.0, "4": -45.0}


@dataclass(frozen=True)
class Layout:
    """A family of flatfiles."""

    name: str
    signs: tuple[str, ...] = ()
    """Headers that betray it."""
    needed: int = 2
    """How many of them a file must have."""
    units: str = "g"
    """Of accelerations, where their header does not say."""
    published: bool = True
    """Whether its other intensity measures (CAV, Arias intensity) have units of its own, and are not read."""
    pgv_units: str = "cm/s"
    component: str | None = None
    """Of its motions, where nothing else says."""


_ESM_SIGNS = ("ev_latitude", "st_latitude", "fm_type_code", "epi_dist", "U_pga", "rotD50_pga", "vs30_m_sec")
_EGSIM_SIGNS = (
    *("highpass_h1", "highpass_h2", "event_latitude", "event_longitude", "evt_lat", "evt_lon"),
    *("hypocenter_depth", "evt_depth", "depth_top_of_rupture", "rup_top_depth"),
)

LAYOUTS = (
    Layout("ngmm_tools", ("tot", "eqX", "staX", "UTMzone"), needed=4, published=False),
    Layout("nga_sub", ("NGAsubRSN", "NGAsubEQID", "NGAsubSSN"), needed=1, component="RotD50"),
    Layout(
        "nga_west2",
        ("Record Sequence Number", "Station Sequence Number", "ClstD (km)", "Hypocenter Latitude (deg)"),
        component="RotD50",
    ),
    Layout("geonet", ("CuspID", "fcButterHP", "SiteClass1170", "Rvol_km", "HypN"), pgv_units="m/s"),
    Layout(
        "nzgmdb", ("evid", "tect_class", "r_tvz", "domain_no", "reloc", "fmin_X", "fmin_mean_X"), needed=3
    ),
    Layout("gmprocess", ("EarthquakeId", "EarthquakeLatitude", "EarthquakeMagnitudeType"), units="%g"),
    Layout("gem_global", ("orig_db", "provided_IMCs", "longest_usable_period", "st_backarc"), units="cm/s2"),
    Layout("esm_web", ("esm_event_id", "preferred_vs30_m_s"), needed=1, units="cm/s2"),
    Layout("esm", _ESM_SIGNS, units="cm/s2"),
    Layout("egsim", _EGSIM_SIGNS, needed=3, published=False),
    Layout("openquake", ("hypo_lat", "hypo_lon", "hypo_depth", "lon", "lat"), published=False),
)
PLAIN = Layout("plain", published=False)


def recognise(table: Table) -> Layout:
    """The first layout of which the table shows enough signs."""
    if table.find("eqLat") and table.find("staLat") and not table.find("tot"):
        return PLAIN
    return next(
        (each for each in LAYOUTS if sum(map(bool, map(table.find, each.signs))) >= each.needed), PLAIN
    )
