"""NonErgodicGMPE in classical jobs, against direct sums and its formulas."""

import copy
import logging
import pickle
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
from openquake.hazardlib import contexts, valid
from openquake.hazardlib.gsim.base import registry
from scipy import stats

from oq_ngmm import InputError, NgmmWarning, write_logic_tree
from oq_ngmm.engine.plugin import payload
from oq_ngmm.fitting import fit, records_from_frame
from support import synthetic
from support.engine import DEMOS, curves, ours, run_job, small_job, write_tree
from support.site_studies import ruptures_of

pytestmark = pytest.mark.engine

IMTS = ["SA(0.2)", "SA(1.0)"]
NAMES = {"eqLon": "hypo_lon", "eqLat": "hypo_lat", "staLon": "lon", "staLat": "lat", "Rrup": "rrup"}
NAMES |= {"Rjb": "rjb", "Vs30": "vs30", "mag": "mag", "rake": "rake", "cpLon": "clon", "cpLat": "clat"}
SCENARIOS = pd.DataFrame(
    [
        synthetic.scenario((-118.5, 34.3), site, vs30, mag) | {"cpLon": -118.45, "cpLat": 34.25}
        for site, vs30, mag in [
            ((-118.2, 34.0), 250, 7.0),
            ((-117.5, 33.6), 760, 4.8),
            ((-118.4, 34.2), 400, 5.0),
        ]
    ]
)


def gsim(bundle, **arguments):
    return registry["NonErgodicGMPE"](bundle_file=str(bundle), **arguments)


def values(model_gsim, table=SCENARIOS, imts=IMTS):
    """Mean, sigma, tau and phi as (4, IMTs, rows), through the engine's context maker."""
    maker = contexts.simple_cmaker([model_gsim], imts, mags=[f"{mag:.2f}" for mag in table.mag])
    ctx = maker.new_ctx(len(table))
    for column, name in NAMES.items():
        if name in ctx.dtype.names:
            ctx[name] = table[column]
    return np.concatenate([maker.get_mean_stds([ctx[[row]]])[:, 0] for row in range(len(ctx))], axis=2)


def by_imt(predicted, column):
    return predicted[column].to_numpy().reshape(-1, predicted.imt.nunique()).T


def test_the_engines_curves_equal_a_direct_sum_over_ruptures_and_branches_average_to_the_mean_branch(
    small_model, small_bundle, tmp_path
):
    job = small_job(tmp_path / "job", small_bundle, [ours(branch=7), ours()], pointsource_distance=1000)
    engine = -np.log1p(-curves(run_job(job))[0])
    table, imtls = ruptures_of(job)
    for index, imt in enumerate(IMTS):
        predicted = small_model.predict(table, imt, branches=3000)
        backbone, sigma = (
            predicted.ln_median - predicted.adjustment,
            np.hypot(predicted.tau0[0], predicted.phi0[0]),
        )
        medians = backbone.to_numpy()[:, None] + predicted.filter(like="branch_").to_numpy()
        rates = np.array([table.rate @ stats.norm.sf(np.log(level), medians, sigma) for level in imtls[imt]])
        counted = rates[:, 6] > 1e-6
        assert engine[0, index, counted] == pytest.approx(rates[counted, 6], rel=0.005)
        error = rates.std(axis=1) / np.sqrt(3000)
        assert (np.abs(rates.mean(axis=1) - engine[1, index]) < 3.5 * error)[engine[1, index] > 1e-5].all()


@pytest.mark.parametrize("options", [{}, {"epistemic": "none"}, {"branch": 70, "seed": 3}], ids=str)
@pytest.mark.parametrize("sigma", ["fitted", "backbone"])
def test_each_option_gives_its_formula(small_model, small_bundle, options, sigma):
    mean, sig, tau, phi = values(gsim(small_bundle, sigma=sigma, **options))
    backbone = values(valid.gsim(synthetic.BACKBONE))
    predicted = small_model.predict(SCENARIOS, IMTS, branches=70, seed=3, sigma=sigma)

    def by_magnitude(fits):
        ends = [[[f.values[name], f.values[f"{name}_large"]] for f in fits] for name in ("tau0", "phi0")]
        return np.array([[np.interp(SCENARIOS.mag, (4.5, 5.5), pair) for pair in pairs] for pairs in ends])

    fitted = by_magnitude(small_model.fits.values())
    ergodic = by_magnitude(
        [fit(synthetic.records(), synthetic.BACKBONE, imts=imt, model="ergodic").fits[imt] for imt in IMTS]
    )
    tau0, phi0 = backbone[2:] * fitted / ergodic if sigma == "backbone" else fitted
    epistemic = 0 if options else by_imt(predicted, "epistemic_sd")
    assert mean == pytest.approx(
        backbone[0] + by_imt(predicted, "branch_70" if "branch" in options else "adjustment")
    )
    assert sig**2 == pytest.approx(tau0**2 + phi0**2 + epistemic**2)
    assert sig**2 == pytest.approx(tau**2 + phi**2)
    assert by_imt(predicted, "tau0") == pytest.approx(tau0)
    assert (tau > tau0).all() if not options else tau == pytest.approx(tau0)


def test_the_variance_of_the_constant_and_source_terms_goes_to_tau(tmp_path):
    model = fit(synthetic.records(), synthetic.BACKBONE, model="type1", config={"without": ["site"]})
    model.save(tmp_path / "m.h5")
    _, _, tau, phi = values(gsim(tmp_path / "m.h5"))
    predicted = model.predict(SCENARIOS)
    assert tau == pytest.approx(np.hypot(by_imt(predicted, "tau0"), by_imt(predicted, "epistemic_sd")))
    assert phi == pytest.approx(by_imt(predicted, "phi0"))


def test_a_period_between_fitted_ones_is_predicts(small_model, small_bundle):
    predicted = small_model.predict(SCENARIOS, "SA(0.5)", branches=3)
    expected = predicted.ln_median - predicted.adjustment + predicted.branch_3
    assert values(gsim(small_bundle, branch=3), imts=["SA(0.5)"])[0, 0] == pytest.approx(expected.to_numpy())


@pytest.mark.parametrize(
    "backbone",
    [
        "[AkkarEtAlRjb2014]\nadjustment_factor = 1.3",
        "BooreEtAl2014LowQNoSOF",
        "SadighEtAl1997",
        '[GMPETable]\ngmpe_table = "table.hdf5"',
        "[ModifiableGMPE]\ngmpe.BooreAtkinson2008 = {}\nset_scale_median_scalar.scaling_factor = 2.0",
    ],
    ids=["arguments", "alias", "total sigma only", "table", "modified"],
)
def test_any_backbone_gives_its_own_median_plus_the_adjustment(backbone, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(next((DEMOS / "hazard/GMPETablePSHA").rglob("*.hdf5")), "table.hdf5")
    table = SCENARIOS.assign(mag=[7.0, 5.5, 6.0])
    bare = values(valid.gsim(backbone, str(tmp_path)), table)
    model = fit(synthetic.records(), backbone, model="station")
    model.save("m.h5")
    (tmp_path / "table.hdf5").unlink()
    mean, sig, tau, phi = values(gsim("m.h5", epistemic="none", sigma="backbone"), table)
    assert mean == pytest.approx(bare[0] + by_imt(model.predict(table, medians=False), "adjustment"))
    assert ((tau > 0) & (phi > 0) & (sig < bare[1])).all()


@pytest.mark.parametrize(
    "backbone",
    [
        "[KothaEtAl2020]\nergodic = false",
        "AkkarBommer2010SWISS01",
        "[AbrahamsonEtAl2015SInter]\nergodic = false",
    ],
)
def test_scaling_a_sigma_that_is_non_ergodic_already_is_refused(backbone, tmp_path):
    fit(synthetic.records(), backbone, model="station").save(tmp_path / "m.h5")
    gsim(tmp_path / "m.h5")
    with pytest.raises(InputError, match="already non-ergodic"):
        gsim(tmp_path / "m.h5", sigma="backbone")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"branch": 0}, "branch must be a whole number from 1"),
        ({"branch": 1.5}, "branch must be a whole number"),
        ({"branch": True}, "branch must be a whole number"),
        ({"seed": -1}, "seed must be"),
        ({"sigma": "Fitted"}, "Choose from: fitted, backbone"),
        ({"epistemic": "no"}, "Choose from: sigma, none"),
        ({"station_radius": -1}, "0 or more"),
        ({"bound_attenuation": "false"}, "true or false"),
        ({"bound_attenuation": True}, "needs a branch"),
        ({"bundle_sha256": "0123"}, "not the bundle for which"),
    ],
)
def test_a_bad_argument_is_refused(small_bundle, arguments, message):
    with pytest.raises(InputError, match=message):
        gsim(small_bundle, **arguments)


def test_an_imt_that_was_not_fitted_stops_the_job(small_bundle, tmp_path):
    job = small_job(tmp_path / "job", small_bundle, intensity_measure_types_and_levels='{"PGA": [0.1, 0.2]}')
    with pytest.raises(InputError, match=r"no PGA. It was fitted for SA\(0.2\), SA\(1.0\)"):
        run_job(job)


def test_contexts_without_closest_points_are_refused(small_bundle):
    with pytest.raises(InputError, match="closest points"):
        values(gsim(small_bundle), SCENARIOS.assign(cpLon=5.0))


def test_a_context_edited_in_place_is_not_mistaken_for_the_last_batch(small_bundle):
    maker = contexts.simple_cmaker([gsim(small_bundle, branch=1)], IMTS)
    ctx = maker.new_ctx(3)
    for column, name in NAMES.items():
        ctx[name] = SCENARIOS[column]
    before = maker.get_mean_stds([ctx], split_by_mag=False)[0, 0, 0]
    ctx.vs30[1] = 200
    changed = maker.get_mean_stds([ctx], split_by_mag=False)[0, 0, 0] != before
    assert changed.tolist() == [False, True, False]


def test_branches_pickle_with_one_copy_of_the_bundle_and_outlive_its_file(small_bundle, tmp_path):
    shutil.copy(small_bundle, tmp_path / "m.h5")
    branches = [gsim(tmp_path / "m.h5", branch=number) for number in range(1, 51)]
    pickled, expected = pickle.dumps(copy.deepcopy(branches)), values(branches[9])
    (tmp_path / "m.h5").unlink()
    payload.RECENT.clear()
    assert len(pickled) < 2 * small_bundle.stat().st_size
    assert values(pickle.loads(pickled)[9]) == pytest.approx(expected)


def test_inside_modifiable_gmpe_it_refuses_by_name(small_bundle, monkeypatch):
    monkeypatch.chdir(small_bundle.parent)
    text = '[ModifiableGMPE]\ngmpe.NonErgodicGMPE.bundle_file = "model.h5"\nset_scale_median_scalar.scaling_factor = 2'
    with pytest.raises(InputError, match="cannot stand inside ModifiableGMPE"):
        valid.gsim(text)


def test_a_tree_with_too_many_branches_or_two_bundles_of_one_name_is_refused(small_bundle, tmp_path):
    job = small_job(tmp_path / "job", small_bundle, [ours(branch=number) for number in range(1, 201)])
    with pytest.raises(InputError, match=r"200 branches .* `oq-ngmm hazard`"):
        run_job(job)
    fit(synthetic.records(), synthetic.BACKBONE, model="station").save(job.parent / "other/model.h5")
    write_tree(job.parent / "gmpe_logic_tree.xml", [ours(branch=1), ours("other/model.h5", branch=2)])
    with pytest.raises(InputError, match="two different bundles"):
        run_job(job)


def test_a_job_warns_once_of_far_sites_and_names_a_station_with_another_vs30(
    small_model, small_bundle, tmp_path, caplog
):
    station = small_model.stations.table.sort_values("Vs30").iloc[-1]
    job = small_job(tmp_path / "job", small_bundle, sites=f"{station.staLon} {station.staLat}, -112 38")
    with caplog.at_level(logging.WARNING), warnings.catch_warnings():
        warnings.simplefilter("error", NgmmWarning)
        run_job(job)
    assert caplog.text.count("far outside the model's region") == 1
    assert caplog.text.count(f"station {station.ssn} (450 m/s given") == 1


def test_a_job_warns_of_a_truncated_mean_branch_and_of_another_region_than_the_fits(tmp_path, caplog):
    records = records_from_frame(synthetic.records(), settings={"region": 0})
    fit(records, "KothaEtAl2020ESHM20", model="station").save(tmp_path / "m.h5")
    job = small_job(
        tmp_path / "job",
        tmp_path / "m.h5",
        [ours()],
        sites=None,
        reference_vs30_value=None,
        truncation_level=3,
    )
    (job.parent / "sites.csv").write_text("lon,lat,vs30,vs30measured,region\n-118.25,34.05,450,1,2\n")
    with caplog.at_level(logging.WARNING):
        run_job(job, site_model_file="sites.csv")
    assert caplog.text.count("fitted with region = 0") == 1
    assert caplog.text.count("lower in the tail") == 1


def test_several_bundles_with_weights_give_their_weighted_mean(small_bundle, tmp_path):
    job = small_job(tmp_path / "job", small_bundle)
    fit(synthetic.records(), "AkkarEtAlRjb2014", model="station").save(tmp_path / "model.h5")
    tree = job.parent / "gmpe_logic_tree.xml"
    write_logic_tree([small_bundle, tmp_path / "model.h5"], tree, 2, weights=[0.7, 0.3])
    store = run_job(job)
    assert len(np.unique(curves(store)[0, :, 0, 10])) == 4
    mean = np.tensordot([0.35, 0.35, 0.15, 0.15], curves(store)[0], 1)
    assert store["hcurves-stats"][0, 0] == pytest.approx(mean, rel=1e-5)
