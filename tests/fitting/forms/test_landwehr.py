import numpy as np
import pytest

from oq_ngmm.exchange.coefficients import coefficient_at
from oq_ngmm.fitting import fit, read_flatfile
from support import from_scratch

FIELDS = {  # place, scale, length in km, and the constant part at M 6
    "source": ("eq", 0.2, 50, 0.0),
    "site": ("sta", 0.3, 25, 0.0),
    "spreading": ("eq", 0.08, 60, -2.0 + 0.15 * 6),
    "attenuation": ("eq", 0.003, 60, -0.004),
    "vs30": ("sta", 0.04, 50, -0.5),
}


def simulated(seed):
    table, rng = from_scratch.geometry(seed, events=60, stations=90, spread=1.5), np.random.default_rng(seed)
    true = {name: mean + from_scratch.field(table, *shape, rng) for name, (*shape, mean) in FIELDS.items()}
    median = from_scratch.landwehr(table, **true | {"spreading": true["spreading"] - 0.15 * 6})
    return table.assign(PGA=np.exp(median + from_scratch.noise(table, seed=seed + 100))), true


def coverages(seeds):
    known = {"tau0": 0.2, "phi0": 0.35}
    for name, (_, scale, length_km, _) in FIELDS.items():
        known |= {f"{name}.scale": scale, f"{name}.length_km": length_km}
    covered = {name: [] for name in FIELDS}
    for seed in seeds:
        table, true = simulated(seed)
        model = fit(table, model="landwehr", config={"fixed": known})
        for name, (place, *_) in FIELDS.items():
            first = ~table.duplicated([f"{place}Lon", f"{place}Lat"]).to_numpy()
            mean, sd = coefficient_at(
                model, name, "PGA", table[f"{place}Lon"][first], table[f"{place}Lat"][first]
            )
            covered[name].append(np.mean(np.abs(true[name][first] - mean) < 1.645 * sd))
    return {name: np.mean(shares) for name, shares in covered.items()}


@pytest.mark.slow
def test_at_the_true_hyperparameters_intervals_cover_each_of_the_five_true_fields():
    # benchmarks/landwehr.py estimates them too, which needs larger data sets than a test can afford.
    found = coverages(range(20))
    assert all(0.80 <= share <= 0.97 for share in found.values()), found


def test_a_fit_at_one_second_has_no_anelastic_term_and_normal_faulting_is_fixed():
    table = simulated(0)[0]
    model = fit(
        table.assign(**{"SA(1.0)": table.PGA, "SA(0.75)": table.PGA}), form="landwehr16", model="landwehr"
    )
    for imt, has_it in (("SA(0.75)", True), ("SA(1.0)", False)):
        found, info = model.predict(table, imt), model.info()["imts"][imt]
        assert found.attenuation.any() == has_it
        assert (
            any(name.startswith("attenuation") for name in [*info["hyperparameters"], *info["coefficients"]])
            == has_it
        )
        np.testing.assert_allclose(found.normal, -0.1 * (table.rake == -90))


@pytest.mark.slow
def test_on_the_italian_data_it_has_a_smaller_sigma_than_constant_coefficients(data):
    records = read_flatfile(data / "italy" / "ita18_pga.csv")
    varying, constant = (
        fit(records, form="landwehr16", model=name).fits["PGA"] for name in ("landwehr", "ergodic")
    )
    sigmas = [np.hypot(each.values["tau0"], each.values["phi0"]) for each in (varying, constant)]
    assert varying.converged and sigmas[0] < 0.8 * sigmas[1]
    assert np.hypot(varying.tau_ergodic, varying.phi_ergodic) == pytest.approx(sigmas[1])
