import numpy as np
import pytest

from oq_ngmm.base.errors import InputError
from oq_ngmm.correlation import Correlation, Sites, load_correlation, published, save_correlation
from oq_ngmm.correlation.published import published_table
from support.correlation import EAS_AT_1S, on_the_globe


@pytest.mark.parametrize("centre", [(10.0, 45.0), (179.9, -40.0)])
@pytest.mark.parametrize("model", ["E", "EA", "EAS"])
def test_each_model_is_the_papers_equation_on_either_side_of_the_antimeridian(model, centre):
    rng = np.random.default_rng(0)
    lon = (centre[0] + rng.uniform(-1, 1, 40) + 180) % 360 - 180
    lat, vs30 = centre[1] + rng.uniform(-1, 1, 40), rng.uniform(150, 900, 40)
    correlation = published(model).at("SA(1.0)")
    found = correlation.matrix(Sites.from_degrees(lon, lat, centre, vs30))
    assert found == pytest.approx(on_the_globe(lon, lat, centre, vs30, **correlation.values), abs=1e-5)


def test_the_built_in_table_is_the_authors(data):
    from importlib.resources import files

    own = files("oq_ngmm.correlation").joinpath("published_parameters.csv").read_bytes()
    assert own == (data / "correlation" / "published_parameters.csv").read_bytes()
    assert published("EAS").at("SA(1)").values == pytest.approx(EAS_AT_1S)
    assert len(published_table("EA")) == 9


def test_parameters_are_linear_in_log_period_and_pga_takes_the_shortest():
    assert published("E").at(f"SA({3**0.5})").values == pytest.approx({"ell_E": 18.7, "gamma_E": 0.42})
    assert published("E").at("PGA").values == pytest.approx({"ell_E": 10.5, "gamma_E": 0.43})
    assert published("E").posterior_at(f"SA({3**0.5})").means()["ell_E"] == pytest.approx(18.7, rel=1e-3)


@pytest.mark.parametrize("imt", ["PGV", "SA(7.5)", "SA(0.005)"])
def test_parameters_are_never_extrapolated(imt):
    with pytest.raises(InputError, match="stand in"):
        published("EAS").at(imt)


def test_published_draws_have_the_published_range():
    found = published("EAS").posterior_at("SA(1.0)").summary()["ell_S"]
    assert [found["q05"], found["q95"]] == pytest.approx([106.1, 250.8], rel=0.02)


@pytest.mark.parametrize(
    "wrong", [{"gamma_E": 2.1}, {"ell_A": 50}, {"w": -0.1}, {"ell_E": 0}, {"ell_S": "9"}]
)
def test_parameters_outside_their_domain_are_refused(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        Correlation("EAS", EAS_AT_1S | wrong)


def test_ea_and_eas_never_turn_into_e():
    with pytest.raises(InputError, match="epicentre"):
        published("EA").at("PGA").matrix(Sites.from_degrees([0, 1], [0, 0]))
    with pytest.raises(InputError, match="Vs30"):
        published("EAS").at("PGA").matrix(Sites.from_degrees([0, 1], [0, 0], (0, 1)))


def test_a_saved_posterior_comes_back_the_same(tmp_path):
    save_correlation(published("EA"), tmp_path / "c.h5")
    loaded = load_correlation(tmp_path / "c.h5")
    assert (loaded.model, loaded.residuals, loaded.means()) == ("EA", "published", published("EA").means())
