"""From a published flatfile to a fitted model, by the commands."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from oq_ngmm import load
from oq_ngmm.geometry.projection import Projection

pytestmark = pytest.mark.engine


@pytest.mark.parametrize(
    ("name", "options", "records"),
    [
        ("flatfiles/nga_west2.csv", ["--backbone", "CampbellBozorgnia2014", "--imt", "PGA"], 898),
        ("italy/ita18_pga.csv", ["--backbone", "LanzanoEtAl2019_RJB_OMO", "--model", "station"], 4784),
        (
            "flatfiles/esm_2018.csv",
            ["--backbone", "KothaEtAl2020ESHM20", "--imt", "PGA", "--set", "region=0"],
            66,
        ),
    ],
)
def test_a_published_flatfile_fits(name, options, records, data, cli, tmp_path):
    outcome = cli("fit", data / name, *options, "-o", tmp_path / "m.h5", "--json")
    assert outcome.code == 0, outcome.err
    fitted = json.loads(outcome.out)["imts"]["PGA"]
    assert fitted["records"] == records
    assert 0.2 < fitted["phi0"] < 0.7


def test_a_fit_can_take_another_bundles_projection(data, cli, tmp_path):
    """The file's own km are in UTM, and must not be read in the borrowed projection."""
    path, how = data / "italy/ita18_pga.csv", ("--form", "ita18", "--model", "ergodic", "--json")
    north = cli("fit", path, *how, "--region", "6,42,19,48", "-o", tmp_path / "north.h5")
    own = cli("fit", path, *how, "-o", tmp_path / "own.h5")
    shared = cli("fit", path, *how, "--crs", tmp_path / "north.h5", "-o", tmp_path / "shared.h5")
    north, own, shared = (json.loads(each.out) for each in (north, own, shared))
    assert shared["projection"] == north["projection"] != own["projection"]
    pd.testing.assert_frame_equal(load(tmp_path / "shared.h5").records, load(tmp_path / "own.h5").records)
    refused = cli("check", path, "--crs", tmp_path / "absent.h5")
    assert refused.code == 2 and "absent.h5" in refused.err


def test_both_forms_of_tot_give_the_same_medians(data, cli, tmp_path):
    raw = pd.read_csv(data / "california/cb14_residuals.csv", nrows=300).dropna(subset="res_PGA")
    table = raw[["eqid", "ssn", "mag", "Rrup", "Rjb", "Vs30", "rake"]].assign(UTMzone="11S")
    for place in "eq", "sta":
        points = Projection("EPSG:32611").to_km(raw[f"{place}Lon"], raw[f"{place}Lat"])
        table[[f"{place}X", f"{place}Y"]] = points
    raw.head(20).to_csv(tmp_path / "scenarios.csv", index=False)
    medians = []
    for omits, tot in ("nothing", raw.res_PGA), ("attenuation=-0.006", raw.res_PGA - 0.006 * raw.Rrup):
        table.assign(tot=tot).to_csv(tmp_path / "f.csv", index=False)
        options = ["--backbone", "CampbellBozorgnia2014", "--tot-imt", "PGA", "--tot-omits", omits]
        assert cli("fit", tmp_path / "f.csv", *options, "-o", tmp_path / "m.h5").code == 0
        assert (
            cli("predict", tmp_path / "m.h5", tmp_path / "scenarios.csv", "-o", tmp_path / "p.csv").code == 0
        )
        medians.append(pd.read_csv(tmp_path / "p.csv").ln_median.to_numpy())
    assert np.isfinite(medians).all()
    assert medians[1] == approx(medians[0], abs=1e-6)
