"""What a user's settings leave of `full`."""

import numpy as np
import pandas as pd
import pytest

from oq_ngmm import InputError, NgmmWarning
from oq_ngmm.fitting import fit, simulate
from oq_ngmm.fitting.planning.choices import make_plan
from oq_ngmm.fitting.planning.dataset import prepare
from support import full
from support.branches import branches_of
from support.synthetic import BACKBONE, scenario

FACTORS = {f"large.{word}" for word in ("between_event", "within_event", "region", "station")}


def spec_under(records, config, model="full"):
    return prepare(records, make_plan(BACKBONE, model=model, config=config)).plan.spec


@pytest.mark.parametrize(
    "config",
    [
        {"fixed": {"within_station.station_length_km": 20}},
        {"priors": {"independent.scale": {"lower": 0.05}}},
        {"fixed": {"independent.per_distance": 1}},
        {"fixed": {"large.region": 1}},
        {"fixed": {"large": {"within_event": 0.9}}},
        {"fixed": {"tau0": 0.3, "large.between_event": 0.8}},
    ],
    ids=str,
)
def test_setting_another_hyperparameter_keeps_the_sigma_of_large_events(full_records, config):
    spec = spec_under(full_records, config)
    assert spec.hinges == (4.5, 5.5)
    assert spec.hyperparameters.keys() >= FACTORS


def test_a_factor_for_large_events_can_be_fixed_even_where_they_are_few(full_records):
    model = fit(
        full_records.iloc[:84],
        BACKBONE,
        model="full",
        imts="SA(0.2)",
        config={"fixed": {"large.region": 0.7}},
    )
    assert model.fits["SA(0.2)"].values["large.region"] == 0.7


def test_setting_tau0_means_one_sigma_and_says_what_goes_with_it(full_records):
    with pytest.warns(
        NgmmWarning, match="With tau0 set, the model has one sigma, and no factors for large events"
    ):
        spec = spec_under(full_records, {"fixed": {"tau0": 0.3}})
    assert spec.hinges is None
    assert spec_under(full_records, {"fixed": {"phi0": 0.3}}, "type2").hinges is None
    assert spec_under(full_records, {"fixed": {"phi0_large": 0.3}}, "type2").hinges == (4.5, 5.5)


def test_a_factor_for_large_events_is_refused_where_one_sigma_was_asked_for(full_records):
    with pytest.raises(InputError, match=r"no hyperparameter large\.region"):
        spec_under(full_records, {"fixed": {"large.region": 1}, "sigma": {"hinges": False}})


@pytest.mark.parametrize("name", ["independent", "large"])
def test_a_term_cannot_share_the_names_of_other_hyperparameters(name):
    config = {"terms": [{"name": name, "location": "station", "kernel": "exponential"}]}
    with pytest.raises(InputError, match=f"The name {name} is taken"):
        make_plan(BACKBONE, model="full", config=config)
    assert f"{name}.scale" in make_plan(BACKBONE, model="type2", config=config).spec.hyperparameters


@pytest.mark.filterwarnings("ignore::oq_ngmm.NgmmWarning")
@pytest.mark.parametrize("beyond_km", [0, 80])
def test_with_bounded_cells_no_branch_rises_with_distance_even_beyond_the_longest_record(beyond_km):
    per_km = -0.002
    others = ["source", "site", "station", "path", "station_path", "station_magnitude", "station_distance"]
    others += ["constant", "magnitude_scaling", "depth_scaling", "vs30_scaling"]
    config = {
        "without": others,
        "backbone_attenuation": {"coefficients": {"PGA": per_km}, "beyond_km": beyond_km},
    }
    table = simulate(full.geometry(events=12), "type2", "large").flatfile
    model = fit(table, BACKBONE, model="full", config=config)
    # Along one straight line of the projection, so that a longer path holds the shorter ones.
    start = model.projection.to_km(np.array([-118.25]), np.array([34.05]))
    km = np.arange(20.0, 600, 10)
    lon, lat = model.projection.to_degrees(start + np.outer(km, [0.8, 0.6]))
    rows = pd.DataFrame([scenario((-118.25, 34.05), site) for site in zip(lon, lat, strict=True)]).assign(
        Rrup=km
    )
    free, bounded = (
        branches_of(model.predict(rows, branches=128, bound_attenuation=bound, medians=False))
        for bound in (False, True)
    )
    of_backbone = per_km * np.maximum(km - beyond_km, 0)[:, None]
    beyond = km[1:] > table.Rrup.max()
    assert np.diff(free + of_backbone, axis=0)[beyond].max() > 0.01
    assert np.diff(bounded + of_backbone, axis=0).max() < 1e-9
    assert (bounded <= free + 1e-12).all()


@pytest.mark.parametrize(
    ("own", "key"),
    [
        ({"location": "station", "yields": False}, "yields"),
        ({"location": {"kind": "epicentre", "averaged": False}}, "averaged"),
    ],
)
def test_a_term_that_a_switch_would_overrule_is_refused(own, key):
    with pytest.raises(InputError, match=f"Term mine has its own `{key}`"):
        make_plan(
            "BooreEtAl2014",
            model="full",
            config={"terms": [{"name": "mine", "kernel": "exponential", **own}]},
        )
