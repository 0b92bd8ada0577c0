"""Large events' own sigma, and scenarios beyond the records."""

import numpy as np
import pandas as pd
import pytest

from oq_ngmm import STATION, InputError, NgmmWarning, Spec, merge
from oq_ngmm.fitting import fit, simulate
from support import synthetic
from support.synthetic import BACKBONE, scenario


def at_magnitudes(*mags):
    return pd.DataFrame(scenario((-118.0, 34.2), (-118.4, 33.9), mag=mag) for mag in mags)


def with_large_events(count):
    table = synthetic.records(imts=["PGA"], events=30)
    return table.assign(mag=np.where(table.eqid.factorize()[0] < count, 6.0, 4.0))


@pytest.mark.parametrize(
    ("config", "hinges"),
    [
        ({}, (4.5, 5.5)),
        (synthetic.ONE_SIGMA, None),
        ({"fixed": {"tau0": 0.3}}, None),
        ({"priors": {"phi0": {"upper": 1.0}}}, None),
        ({"fixed": {"site.independent_scale": 0.3}}, (4.5, 5.5)),
    ],
    ids=str,
)
def test_ten_large_events_get_their_own_sigma_unless_the_user_set_one(config, hinges):
    assert fit(with_large_events(10), BACKBONE, model="station", config=config).spec.hinges == hinges


def test_nine_large_events_get_a_warning_instead():
    with pytest.warns(NgmmWarning, match="Only 9 of the 30 events reach M 5"):
        assert fit(with_large_events(9), BACKBONE, model="station").spec.hinges is None


def test_merge_names_the_mend_for_bundles_whose_hinges_differ():
    table = synthetic.records()
    hinged = fit(table, BACKBONE, imts="SA(0.2)", model="station")
    plain = fit(table, BACKBONE, imts="SA(1.0)", model="station", config=synthetic.ONE_SIGMA)
    with pytest.raises(InputError, match="hinges = false"):
        merge([hinged, plain])


def test_the_default_sigma_of_a_californian_m7_is_under_the_backbones(data):
    model = fit(data / "california/cb14_residuals.csv", "CampbellBozorgnia2014", imts="PGA")
    found = model.predict(at_magnitudes(7.0), medians=False)
    assert np.hypot(found.tau0, found.phi0).item() < 0.5


def test_sigma_from_the_backbone_keeps_one_ratio_at_all_magnitudes():
    """Station terms take 36 % of φ² in small events and in large, whose φ is two thirds of theirs."""
    geometry = synthetic.geometry(events=300, stations=300, per_event=30)
    geometry["mag"] = np.where(geometry.mag < 4.8, 4.0, 6.0)
    sigmas = {"tau0": 0.0, "phi0": 0.48, "site.independent_scale": 0.36, "constant.constant_sd": 0.0}
    table = simulate(geometry, Spec("station", STATION), sigmas).flatfile
    table["ssn"] += table.mag.astype(
        str
    )  # a station's term has one size, so large events get stations of their own
    between = 0.4 * np.random.default_rng(1).standard_normal(300)[table.eqid.factorize()[0]]
    table["res_PGA"] = (table.res_PGA + between) * np.where(table.mag > 5, 2 / 3, 1)
    model, scenarios = fit(table, BACKBONE, model="station"), at_magnitudes(4.0, 7.0)
    found = model.predict(scenarios, sigma="backbone")
    ratio = np.hypot(found.tau0, found.phi0) / found.backbone_sigma
    assert ratio.to_numpy() == pytest.approx(np.hypot(0.4, 0.48) / np.hypot(0.4, 0.6), abs=0.03)


def test_predict_says_why_a_scenario_is_beyond_the_records(small_model):
    records = small_model.records
    scenarios = at_magnitudes(5.0, 7.5, 5.0, 2.0).assign(Vs30=[400, 400, 400, 1500])
    scenarios.loc[2, ["Rrup", "Rjb"]] = 400.0
    found = small_model.predict(scenarios, "SA(1.0)")
    assert found.outside.tolist() == [
        "",
        f"mag above {records.mag.max():g}",
        f"Rrup above {records.Rrup.max():.4g} km",
        f"mag below {records.mag.min():g}; Vs30 above {records.Vs30.max():g} m/s",
    ]
    assert found.backbone_sigma[1] == pytest.approx(
        np.hypot(0.298, 0.625), abs=1e-3
    )  # BSSA14 at 1 s, for M ≥ 5.5


def test_a_station_used_with_another_basin_depth_is_named():
    model = fit(synthetic.records().assign(Z2pt5=9.0), BACKBONE, imts="SA(1.0)", model="station")
    station = model.stations.table.iloc[0]
    there = pd.DataFrame([scenario((-118.0, 34.2), (station.staLon, station.staLat), station.Vs30)])
    with pytest.warns(NgmmWarning, match=rf"Z2pt5 differs.*{station.ssn} \(1.5 km given, 9 fitted"):
        model.predict(there.assign(Z2pt5=1.5), medians=False)
