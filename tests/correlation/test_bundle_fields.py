from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import oq_ngmm
from oq_ngmm.base.errors import InputError
from oq_ngmm.correlation import BundleSimulation, Motions, deviates, within_event_covariance
from oq_ngmm.model.kernels import Exponential, Independent, Matern, SquaredExponential
from oq_ngmm.model.locations import Station
from oq_ngmm.model.off_map import Along, Azimuth, Event
from oq_ngmm.model.predictors import LogDistance, LogVs30, One
from support import own_correlation, synthetic
from support.own_correlation import covariance_errors, scenarios

SHORT, LONG = "SA(0.2)", "SA(1.0)"


def drawn(model, table, imts, fields=5000, tau=0.0, phi=None, **options):
    """ln motion about a median of 1, by IMT. Each site has the model's own φ0, unless another is given."""
    motions = {}
    for imt in imts:
        own = model.predict(table, imt, medians=False)["phi0"].to_numpy() if phi is None else phi
        motions[imt] = Motions(
            np.zeros(len(table)), np.full(len(table), tau), np.broadcast_to(own, len(table))
        )
    run = BundleSimulation(model, table, motions, fields, **options).run()
    return {imt: np.log(values) for imt, values in run.items()}


def with_values(model, **by_imt):
    fits = {
        imt: replace(fit, values={**fit.values, **by_imt.get(imt, {})}) for imt, fit in model.fits.items()
    }
    return replace(model, fits=fits)


def expected(model, table, imt, **options):
    return own_correlation.within(table, model.fits[imt].values, model.projection.crs, **options)


def test_the_covariance_is_that_of_the_equations_and_keeps_each_sites_phi(full_model):
    table = scenarios()
    found = within_event_covariance(full_model, table, LONG)
    np.testing.assert_allclose(found, expected(full_model, table, LONG), atol=1e-6)
    np.testing.assert_allclose(np.diag(found), np.diag(expected(full_model, table, LONG, mended=False)))


def test_beyond_the_source_the_covariance_is_the_fits_own(full_model):
    table = scenarios()[np.hypot(10, own_correlation.LENGTH_KM / 2) < own_correlation.KM]
    found = within_event_covariance(full_model, table, LONG)
    np.testing.assert_allclose(found, expected(full_model, table, LONG, mended=False), atol=1e-6)


def test_neighbours_across_the_epicentre_differ_no_more_than_they_would_far_from_it(full_model):
    """Two sites 20 m apart differ by their own rests alone, wherever they lie."""
    lon, lat = own_correlation.EPICENTRE
    table = scenarios(lon=lon + np.array([-1e-4, 1e-4, 0.5, 0.5002]), lat=np.full(4, lat)).assign(Rrup=20.0)

    def variances_of_differences(covariance):
        return [covariance[i, i] + covariance[i + 1, i + 1] - 2 * covariance[i, i + 1] for i in (0, 2)]

    across, far = variances_of_differences(within_event_covariance(full_model, table, LONG))
    assert across == pytest.approx(far, rel=0.02)
    assert variances_of_differences(expected(full_model, table, LONG, mended=False))[0] > 2 * far


@pytest.mark.parametrize("neighbours", [None, 9])
def test_fields_have_that_covariance_at_each_period(full_model, neighbours):
    table = scenarios()
    for imt, found in drawn(full_model, table, [SHORT, LONG], neighbours=neighbours).items():
        assert covariance_errors(found, expected(full_model, table, imt)).max() < 4
        assert covariance_errors(found, expected(full_model, table, imt, mended=False)).max() > 10


def test_periods_correlate_as_the_bundles_event_terms_and_records_do(full_model):
    """With equal hyperparameters, the covariance between periods is that between sites times their correlation."""
    model = with_values(full_model, **{SHORT: full_model.fits[LONG].values})
    of_noise = {"(event)": np.array([[1, -0.4], [-0.4, 1]]), "(record)": np.array([[1, 0.7], [0.7, 1]])}
    model = replace(model, correlations={**model.correlations, **of_noise})
    table = scenarios()
    found = np.hstack(list(drawn(model, table, [SHORT, LONG], tau=0.3).values()))
    between = np.kron(of_noise["(event)"], np.full((len(table),) * 2, 0.3**2))
    within = np.kron(of_noise["(record)"], expected(model, table, LONG))
    assert covariance_errors(found, between + within).max() < 4.2


def test_a_period_between_two_is_their_blend_with_the_gsims_phi(full_model):
    model = with_values(full_model, **{SHORT: full_model.fits[LONG].values})
    table = scenarios()
    found = drawn(model, table, [SHORT, "SA(0.4)", LONG], fields=300)
    share = np.log(2) / np.log(5)
    blend = (1 - share) * found[SHORT] + share * found[LONG]
    width = np.sqrt(1 - 2 * share * (1 - share) * (1 - model.correlations["(record)"][0, 1]))
    np.testing.assert_allclose(found["SA(0.4)"], blend / width, atol=1e-3)


def test_between_unlike_periods_the_covariance_lies_between_theirs(full_model):
    lengths = {"within_azimuth.azimuth_length": 60.0, "within_station.station_length_km": 8.0}
    model = with_values(full_model, **{SHORT: lengths})
    table = scenarios()
    middle = f"SA({np.sqrt(0.2):.4f})"
    covariance = within_event_covariance(model, table, middle)
    mean = (expected(model, table, SHORT) + expected(model, table, LONG)) / 2
    assert np.abs(covariance - mean).max() < 0.06 * mean.max()
    assert covariance_errors(drawn(model, table, [middle])[middle], covariance).max() < 4


def test_the_fields_do_not_depend_on_the_size_of_a_block_but_on_the_seed(full_model, monkeypatch):
    whole = drawn(full_model, scenarios(), [SHORT, LONG], fields=30, tau=0.3)
    monkeypatch.setattr(deviates, "_VALUES_A_BLOCK", 50_000)
    in_blocks = drawn(full_model, scenarios(), [SHORT, LONG], fields=30, tau=0.3)
    np.testing.assert_allclose(in_blocks[LONG], whole[LONG], atol=1e-5)
    assert (
        np.abs(drawn(full_model, scenarios(), [SHORT, LONG], 30, 0.3, seed=1)[LONG] - whole[LONG]).max() > 0.5
    )


def with_parts(model, *terms, **values):
    spec = replace(model.spec, within_event=terms, overrides={})
    return with_values(replace(model, spec=spec), **dict.fromkeys(model.imts, values))


def test_a_users_own_aleatory_terms_are_drawn_too(full_model):
    by_soil = oq_ngmm.Term(
        "soil", One(), Event() * Station() * Along(LogVs30()), Independent() * Matern() * SquaredExponential()
    )
    rough = oq_ngmm.Term("rough", One(), Event() * Along(LogDistance()), Independent() * Exponential())
    values = {
        "soil.scale": 0.4,
        "soil.station_length_km": 40.0,
        "soil.log_vs30_length": 0.5,
        "rough.scale": 0.3,
    }
    values |= {"rough.log_distance_length": 1.0, "independent.scale": 0.0, "large.within_event": 1.0}
    model = with_parts(full_model, by_soil, rough, **values)
    table = scenarios().assign(Vs30=np.linspace(200, 700, len(own_correlation.KM)))
    places = synthetic.km(table.staLon, table.staLat, model.projection.crs)
    apart = np.sqrt(3) * synthetic.distances(places, places) / 40
    soils = np.subtract.outer(*[np.log(table.Vs30.to_numpy())] * 2) / 0.5
    distances = np.subtract.outer(*[np.log(np.hypot(table.Rrup.to_numpy(), 6))] * 2)
    truth = 0.4**2 * (1 + apart) * np.exp(-apart - soils**2 / 2) + 0.3**2 * np.exp(-np.abs(distances))
    assert covariance_errors(drawn(model, table, [LONG])[LONG], truth).max() < 4


def test_with_no_term_by_neighbourhood_the_sites_at_the_epicentre_move_as_one(full_model):
    alone = oq_ngmm.Term("around", One(), Event() * Azimuth(), Independent() * Exponential())
    model = with_parts(
        full_model, alone, **{"around.scale": 0.4, "around.azimuth_length": 200, "independent.scale": 0}
    )
    correlation = np.corrcoef(drawn(model, scenarios(), [LONG], fields=2000)[LONG].T)
    assert correlation[0, 1] > 0.98
    assert correlation[3, 7] < -0.3


def test_truncated_deviates_have_the_truncated_normals_quantiles():
    shares = np.linspace(0.0001, 0.9999, 99)
    found = deviates.truncated(stats.norm.ppf(shares), 2.0)
    np.testing.assert_allclose(found, stats.truncnorm.ppf(shares, -2, 2), atol=1e-9)


def test_a_papers_model_and_two_earthquakes_are_refused(small_model, full_model):
    with pytest.raises(InputError, match="type2 model, which has learnt no correlation between sites"):
        drawn(small_model, scenarios(), [LONG], phi=0.5)
    with pytest.raises(InputError, match="differ in eqLon"):
        within_event_covariance(full_model, pd.concat([scenarios(), scenarios((-118.0, 34.05))]), LONG)
    with pytest.raises(InputError, match=r"has no SA\(3.0\)"):
        drawn(full_model, scenarios(), ["SA(3.0)"], phi=0.5)
