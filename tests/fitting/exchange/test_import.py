"""Tables as ngmm_tools writes them, made here from a dense Gaussian process on a grid that is not ours."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special

import oq_ngmm
from oq_ngmm.base.errors import InputError, NgmmWarning
from oq_ngmm.fitting import fit, import_model, read_cells, read_flatfile
from oq_ngmm.fitting.correlation import residuals_from_model
from oq_ngmm.model.predictors import LogDistance, LogVs30
from support import synthetic

IMT, CRS, SIDE, ORIGIN = "SA(1.0)", "EPSG:32611", 40.0, np.array([7.0, 13.0])
OWN = {"attenuation": -0.004, "spreading": -1.1, "vs30": -0.6}
OMITS = "attenuation=-0.004,spreading=-1.1,vs30=-0.6"
HYPER = {
    "ell_1e": 60,
    "omega_1e": 0.2,
    "ell_1as": 30,
    "omega_1as": 0.3,
    "omega_1bs": 0.35,
    "phi_0": 0.3,
    "tau_0": 0.25,
}
HYPER |= {
    "ell_2p": 70,
    "omega_2p": 0.05,
    "ell_3s": 50,
    "omega_3s": 0.1,
    "ell_ca1p": 75,
    "omega_ca1p": 0.004,
    "omega_ca2p": 0.002,
}


class Published:
    """A fit of the first 336 rows, written into a folder, and its exact predictions for the rest."""

    def __init__(self, folder, inla=False):
        records = synthetic.records(imts=(IMT,))
        self.new = synthetic.geometry(seed=4, events=5, per_event=3, spread=1.5).assign(
            ssn=lambda t: "new" + t.ssn
        )
        both, n = pd.concat([records, self.new], ignore_index=True), len(records)
        at = {place: synthetic.km(both[f"{place}Lon"], both[f"{place}Lat"], CRS) for place in ("eq", "sta")}
        rays = zip(at["eq"] - ORIGIN, at["sta"] - ORIGIN, both.Rrup, strict=True)
        paths = pd.DataFrame([synthetic.cell_lengths(*ray, SIDE) for ray in rays]).fillna(0)
        centres, paths = (np.array(list(paths.columns)) + 0.5) * SIDE + ORIGIN, paths.to_numpy()
        x_2, x_3 = (
            np.log(np.hypot(both.Rrup.to_numpy(), 4.5)),
            np.log(np.minimum(both.Vs30.to_numpy(), 700) / 760),
        )

        def kernel(name, points):
            r = synthetic.distances(points, points) / HYPER[f"ell_{name}"]
            matern = np.maximum(np.sqrt(8) * r, 1e-9)  # INLA's range
            return HYPER[f"omega_{name}"] ** 2 * (matern * special.k1(matern) if inla else np.exp(-r))

        ssn, eqid, eye = both.ssn.to_numpy(str), records.eqid.to_numpy(str), np.eye(len(both))
        cells = 0.01**2 + 0.002**2 * np.eye(len(centres)) + (0 if inla else kernel("ca1p", centres))
        terms = {
            "dc_0": (eye, 0.25 + 0 * eye, 0),
            "dc_1e": (eye, kernel("1e", at["eq"]), 0),
            "dc_1as": (eye, kernel("1as", at["sta"]), 0),
            "dc_1bs": (eye, 0.35**2 * (ssn[:, None] == ssn), 0),
            "c_cap": (paths, cells, OWN["attenuation"]),
        }
        if not inla:
            terms["c_2p"] = np.diag(x_2), 0.04 + kernel("2p", at["eq"]), OWN["spreading"]
            terms["c_3s"] = np.diag(x_3), 0.04 + kernel("3s", at["sta"]), OWN["vs30"]
        prior = sum(z @ k @ z.T for z, k, _ in terms.values())
        inverse = np.linalg.inv(prior[:n, :n] + 0.25**2 * (eqid[:, None] == eqid) + 0.3**2 * np.eye(n))
        weights = inverse @ records[f"res_{IMT}"]
        self.means = prior[n:, :n] @ weights
        self.covariance = prior[n:, n:] - prior[n:, :n] @ inverse @ prior[:n, n:]
        posterior = {}
        for stem, (z, k, own) in terms.items():
            cross = k @ z[:n].T
            posterior[f"{stem}_mean"], posterior[f"{stem}_sig"] = (
                own + cross @ weights,
                np.diag(k - cross @ inverse @ cross.T) ** 0.5,
            )
        omitted = sum(own * z[:n].sum(axis=1) for z, _, own in terms.values())
        ids = records[["eqLat", "eqLon", "staLat", "staLon"]].assign(
            rsn=np.arange(n) * 3 + 5, eqid=records.eqid.str[1:], ssn=records.ssn.str[1:]
        )
        ids[["eqX", "eqY", "staX", "staY"]] = np.hstack([at["eq"], at["sta"]])[:n]
        ids = ids if inla else ids.assign(UTMzone="11S")
        self.stem = str(folder / f"run_{'inla' if inla else 'stan'}_")
        self.flatfile, nerg = folder / "flatfile.csv", prior[:n, :n] @ weights + omitted
        tot = records[f"res_{IMT}"] + omitted
        ids.join(records[["mag", "Rrup", "Vs30"]]).assign(x_2=x_2[:n], x_3=x_3[:n], tot=tot)[::-1].to_csv(
            self.flatfile, index=False
        )
        self.write(
            "coefficients",
            ids.assign(**{name: each[:n] for name, each in posterior.items() if "cap" not in name}),
        )
        self.write("residuals", ids.assign(nerg_mu=nerg, res_tot=tot - nerg))
        catten = pd.DataFrame(centres, columns=["mptX", "mptY"]).assign(
            cellname=lambda t: "c." + t.index.astype(str), UTMzone="11S"
        )
        catten = catten.assign(c_cap_mean=posterior["c_cap_mean"], c_cap_sig=posterior["c_cap_sig"])[
            paths[:n].any(axis=0)
        ]
        self.write("catten", catten if inla else catten.assign(c_a_erg=OWN["attenuation"]))
        means = {
            "dc_0": posterior["dc_0_mean"][0],
            "mu_cap": OWN["attenuation"] + 0.01**2 * records.Rrup @ weights,
        }
        if inla:
            means |= dict(list(HYPER.items())[:7]) | {"omega_cap": 0.002}
        else:
            means |= HYPER | {
                "mu_2p": OWN["spreading"] + 0.04 * x_2[:n] @ weights,
                "mu_3s": OWN["vs30"] + 0.04 * x_3[:n] @ weights,
            }
        rows = (
            {"0.025quant": 0.8, "0.5quant": 0.98, "0.975quant": 1.2}
            if inla
            else {"prc_0.05": 0.8, "prc_0.95": 1.2}
        )
        pd.DataFrame({row: pd.Series(means) * ratio for row, ratio in (rows | {"mean": 1}).items()}).T.to_csv(
            self.stem + "hyperparameters.csv"
        )

    def write(self, kind, table):
        table.to_csv(f"{self.stem}{kind}.csv", index=False)

    def edit(self, kind, change):
        self.write(kind, change(pd.read_csv(f"{self.stem}{kind}.csv")))

    def imported(self, **choices):
        given = {"backbone": synthetic.BACKBONE, "imts": IMT, "flatfile": self.flatfile, "tot_omits": OMITS}
        return import_model(self.stem + "coefficients.csv", **given | choices)

    def check(self, model):
        np.testing.assert_allclose(model.predict(self.new).adjustment, self.means, atol=1e-6)
        np.testing.assert_allclose(model.covariance(self.new, IMT), self.covariance, atol=1e-6)
        assert not model.fits[IMT].notes


@pytest.fixture
def published(tmp_path):
    return Published(tmp_path)


def test_a_published_type3_predicts_new_scenarios_as_its_own_process_would(published, cli, tmp_path):
    options = (
        "--backbone",
        synthetic.BACKBONE,
        "--imt",
        IMT,
        "--flatfile",
        published.flatfile,
        "--tot-omits",
        OMITS,
    )
    assert cli("import", tmp_path, *options, "-o", tmp_path / "m.h5").code == 0
    model = oq_ngmm.load(tmp_path / "m.h5")
    published.check(model)
    assert [term.predictor for term in model.spec.terms[-2:]] == [LogDistance(h_km=4.5), LogVs30(700, 760)]
    assert model.spec.backbone_attenuation.at(IMT) == OWN["attenuation"]


def test_inlas_ranges_and_kernels_are_converted(tmp_path):
    published = Published(tmp_path, inla=True)
    published.check(published.imported(tot_omits="attenuation=-0.004"))
    rough = published.imported(tot_omits="attenuation=-0.004", flatfile=None)
    assert "epicentral distance" in rough.provenance["assumptions"][-1] and "mag" not in rough.data_range()
    np.testing.assert_allclose(rough.predict(published.new).adjustment, published.means, atol=1e-6)


def test_tables_that_follow_the_reports_text_on_1a_and_1b_give_the_same(published):
    def swap(table):
        return table.rename(
            columns=lambda name: name.replace("1as", "1Xs").replace("1bs", "1as").replace("1Xs", "1bs")
        )

    for kind in ("coefficients", "hyperparameters"):
        published.edit(kind, swap)
    published.check(published.imported())


def test_branches_centre_on_the_tables_means_even_where_those_are_not_the_records_own(published):
    published.edit("coefficients", lambda table: table.assign(dc_0_mean=table.dc_0_mean + 1))
    with pytest.warns(NgmmWarning, match="differ from the tables' nerg_mu by 1.000"):
        found = published.imported().predict(published.new, branches=1000)
    np.testing.assert_allclose(found.adjustment, published.means + 1, atol=1e-6)
    branches = found.filter(like="branch_")
    np.testing.assert_allclose((branches.mean(axis=1) - found.adjustment) / found.epistemic_sd, 0, atol=0.12)
    np.testing.assert_allclose(branches.std(axis=1), found.epistemic_sd, rtol=0.1)


def test_sds_that_the_records_do_not_explain_are_warned_of(published):
    published.edit("catten", lambda table: table.assign(c_cap_sig=table.c_cap_sig / 2))
    with pytest.warns(NgmmWarning, match="2.00 times for attenuation"):
        published.imported()


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"tot_omits": None}, "tot_omits='spreading=VALUE,vs30=VALUE'"),
        ({"tot_omits": "spreading=-1"}, "tot_omits='vs30=VALUE'"),
        ({"tot_omits": "attenuation=-0.001,spreading=-1,vs30=0"}, "c_a_erg of -0.004"),
        ({"imts": None}, "do not say their IMT"),
        ({"backbone": None}, "`backbone`"),
        ({"flatfile": None}, "Type 3 needs the fitted flatfile"),
        ({"crs": "EPSG:32610"}, "their projection"),
    ],
)
def test_what_the_tables_do_not_say_is_never_guessed(published, choices, message):
    with pytest.raises(InputError, match=message):
        published.imported(**choices)


@pytest.mark.parametrize(
    ("kind", "change", "message"),
    [
        ("coefficients", lambda t: t.assign(c_4x_mean=0.1), "c_4x_mean"),
        ("coefficients", lambda t: t.drop(columns="dc_1e_mean"), "no column 'dc_1e_mean'"),
        ("coefficients", lambda t: t.assign(dc_1e_mean=t.index), "line 3: dc_1e_mean is 1, unlike line 2"),
        ("hyperparameters", lambda t: t.assign(ell_1e=-5), "ell_1e is -5"),
        ("hyperparameters", lambda t: t[:2], "no row that starts with `mean`"),
        ("catten", lambda t: t.assign(mptX=t.mptX + 0.37 * (t.index == 3)), "off the grid|too"),
        ("catten", lambda t: pd.concat([t, t[:1]]), "Only one layer"),
        ("residuals", lambda t: t[1:], "has no rsn 5"),
    ],
)
def test_faulty_tables_are_refused(published, kind, change, message):
    published.edit(kind, change)
    with pytest.raises(InputError, match=message):
        published.imported()


def test_no_correlation_is_fitted_to_an_import_that_came_without_residuals(published):
    Path(published.stem + "residuals.csv").unlink()
    with pytest.raises(InputError, match="holds no residuals"):
        residuals_from_model(published.imported(), "E")


def test_a_fit_takes_its_predictors_and_cells_from_the_files(published):
    records = read_flatfile(published.flatfile, tot_imt=IMT, tot_omits=OMITS)
    model = fit(
        records, synthetic.BACKBONE, model="type3", config={"cells": {"file": published.stem + "catten.csv"}}
    )
    assert [term.predictor for term in model.spec.terms[-2:]] == [LogDistance(h_km=4.5), LogVs30(700, 760)]
    assert model.spec.cell_term().location == read_cells(published.stem + "catten.csv").cells
    assert model.spec.cell_term().location.origin == pytest.approx(ORIGIN)


def test_a_spreading_that_is_no_known_predictor_is_not_taken_for_one(published):
    table = pd.read_csv(published.flatfile)
    table.assign(x_2=np.log(table.Rrup + table.mag)).to_csv(published.flatfile)
    with pytest.raises(InputError, match="x_2 is not ln"):
        published.imported()
    with pytest.warns(NgmmWarning, match="x_2 is not ln .* uses its own predictor"):
        fit(
            read_flatfile(published.flatfile, tot_imt=IMT, tot_omits=OMITS), synthetic.BACKBONE, model="type3"
        )
