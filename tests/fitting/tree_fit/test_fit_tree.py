"""`fit --tree`, with the engine's reading of the old and the new tree as the judge."""

import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from oq_ngmm import InputError, NgmmWarning, write_logic_tree
from oq_ngmm.fitting import fit, fit_tree
from support import synthetic
from support.cases import CASES, RECORDS
from support.direct import direct
from support.engine import copy_job, edit_job, qa_jobs, run_job, write_tree

pytestmark = pytest.mark.engine

CRUST = "Active Shallow Crust"
SCENARIOS = {"mag": [5.0, 6.5], "rjb": [80.0, 10.0], "rrup": [81.0, 12.0], "vs30": 500.0, "rake": 0.0}
SCENARIOS |= {"hypo_depth": 10.0, "vs30measured": True, "region": 0, "dip": 90.0, "ztor": 3.0, "z1pt0": 200.0}


def read_by_engine(path, region):
    """The weights, and the ln medians and sigmas as (2, branches, IMTs, scenarios), of a region's branches."""
    from openquake.hazardlib.contexts import simple_cmaker
    from openquake.hazardlib.gsim_lt import GsimLogicTree

    branches = GsimLogicTree(str(path), [region]).branches
    maker = simple_cmaker([each.gsim for each in branches], ["PGA"], mags=["5.00", "6.50"])
    ctx = maker.new_ctx(2)
    places = {"hypo_lon": 13.0, "hypo_lat": 42.5, "lon": 13.1, "lat": 42.5, "clon": 13.0, "clat": 42.5}
    for name, value in (SCENARIOS | places).items():
        if name in ctx.dtype.names:
            ctx[name] = value
    values = np.concatenate([maker.get_mean_stds([ctx[row : row + 1]])[:2] for row in range(2)], axis=-1)
    return [each.weight["weight"] for each in branches], values


@pytest.fixture(scope="module")
def motions():
    table = synthetic.records(imts=("PGA",), centre=(13.0, 42.5))
    medians = direct("BooreEtAl2014", "PGA", mag=table.mag, rjb=table.Rjb, vs30=table.Vs30, rake=table.rake)
    return table.assign(PGA=np.exp(medians + table.pop("res_PGA")), region=0, vs30measured=1, Zhyp=8.0)


def scaled(*modifications):
    return "\n".join(["[ModifiableGMPE]", "gmpe.BooreEtAl2014 = {}", *modifications])


def fitted(motions, gsims, folder):
    """The result, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        made = fit_tree(motions, write_tree(folder / "old.xml", gsims), folder / "new", model="station")
    return made, " ".join(str(each.message) for each in caught)


@pytest.mark.slow
def test_eshm20s_crustal_branches_are_fitted_once_and_keep_their_ratios(data, cli, tmp_path):
    old, region = qa_jobs() / "mosaic_for_ses/EUR/in/gmmLT.xml", "Shallow Default"
    records = (
        data / "italy/ita18_pga.csv",
        "--set",
        "region=0",
        "--set",
        "vs30measured=0",
        "--model",
        "station",
    )
    refused = cli("fit", *records, "--tree", old, "-o", tmp_path)
    assert refused.code == 2 and "'Craton'" in refused.err
    outcome = cli("fit", *records, "--tree", old, "--trt", region, "-o", tmp_path, "--json")
    assert outcome.code == 0, outcome.err
    assert [path.name for path in tmp_path.glob("*.h5")] == ["KothaEtAl2020ESHM20.h5"]
    branches = json.loads(outcome.out)["branches"]
    assert len(branches) == 15 and not max(branches, key=lambda each: each["weight"])["arguments"]
    (old_weights, before), (weights, after) = (
        read_by_engine(each, region) for each in (old, tmp_path / "tree.xml")
    )
    assert weights == approx(old_weights)
    assert np.ptp(before[0], axis=0).min() > 1
    assert after[0] - after[0, 0] == approx(before[0] - before[0, 0], abs=1e-5)
    for each, other in zip(
        *(read_by_engine(path, "Craton") for path in (old, tmp_path / "tree.xml")), strict=True
    ):
        np.testing.assert_array_equal(each, other)


@pytest.mark.slow
def test_five_nga_west2_models_give_five_bundles_that_hazard_runs(data, cli, tmp_path):
    from importlib.resources import files

    names = ["AbrahamsonEtAl2014", "BooreEtAl2014", "CampbellBozorgnia2014", "ChiouYoungs2014", "Idriss2014"]
    job = copy_job(files("oq_ngmm.demo_jobs") / "site_study", tmp_path / "job") / "job.ini"
    old = write_tree(tmp_path / "old.xml", names)
    options = "--imt", "PGA", "--model", "station", "--tree", old, "-o", job.parent / "fitted"
    outcome = cli("fit", data / "flatfiles/nga_west2.csv", *options)
    assert outcome.code == 0, outcome.err
    assert sorted(path.stem for path in job.parent.glob("fitted/*.h5")) == names
    edit_job(
        job,
        gsim_logic_tree_file="fitted/tree.xml",
        area_source_discretization=40,
        width_of_mfd_bin=0.5,
        rupture_mesh_spacing=5,
        intensity_measure_types_and_levels='{"PGA": logscale(0.01, 2.0, 12)}',
        uniform_hazard_spectra=None,
    )
    outcome = cli("hazard", job, "--branches", 500, "-o", tmp_path / "results")
    assert outcome.code == 0, outcome.err
    ours, engines = (
        pd.read_csv(tmp_path / "results/curves.csv")["mean"],
        run_job(job)["hcurves-stats"][0, 0, 0],
    )
    assert ours[:6].tolist() == approx(engines[:6], rel=0.15)


def test_scales_of_the_median_and_of_sigma_go_on_top_of_the_central_branchs_fit(motions, tmp_path):
    gsims = [
        scaled("set_scale_median_scalar.scaling_factor = 0.7"),
        "BooreEtAl2014",
        scaled("set_scale_median_vector.scaling_factor = {PGA = 1.4, 'SA(1.0)' = 1.1}"),
        scaled("set_scale_total_sigma_scalar.scaling_factor = 1.2"),
    ]
    made, said = fitted(motions, gsims, tmp_path)
    assert list(made.models) == ["BooreEtAl2014.h5"] and "lost" not in said and "centre" not in said
    assert [each["arguments"] for each in made.branches] == [
        {"median_shift": approx(np.log(0.7))},
        {},
        {"median_shift": approx(np.log(1.4))},
        {"sigma_scale": 1.2},
    ]
    medians = read_by_engine(made.path, CRUST)[1][0]
    assert np.exp(medians - medians[1])[:, 0, 0] == approx([0.7, 1, 1.4, 1])


def test_other_regions_and_sigmas_are_fitted_apart_and_what_is_lost_is_said(motions, tmp_path):
    gsims = [
        "[KothaEtAl2020ESHM20]",
        "[KothaEtAl2020ESHM20]\nergodic = false",
        "BooreEtAl2014",
        "BooreEtAl2014LowQ",
    ]
    made, said = fitted(motions, gsims, tmp_path)
    assert len(made.models) == 4 and not any(each["arguments"] for each in made.branches)
    assert "The sigma of b0_1 differs from that of b0_0" in said and said.count("is lost") == 1


def test_a_spread_that_separate_fits_absorb_is_measured_and_warned_of(motions, tmp_path):
    """A scale under a site term cannot be taken off, so that branch is fitted apart."""
    gsims = [
        "BooreEtAl2014",
        scaled("set_scale_median_scalar.scaling_factor = 2", "set_between_epsilon.epsilon_tau = 0"),
    ]
    made, said = fitted(motions, gsims, tmp_path)
    assert len(made.models) == 2 and "loses that spread" in said
    assert [each["before"] for each in made.spread] == approx([np.log(2) / 2] * 3)
    assert max(each["after"] for each in made.spread) < 0.02
    assert "lost much of its spread at PGA" in said and "falls from 0.35 to 0.0" in said


def test_new_zealands_branches_in_words_share_a_fit_and_keep_their_ratios(cli, tmp_path):
    old = CASES / "jobs" / "stafford.xml"
    options = "--tree", old, "--imt", "PGA", "--set", "vs30measured=0", "--model", "station"
    outcome = cli("fit", RECORDS, *options, "-o", tmp_path)
    assert [path.name for path in tmp_path.glob("*.h5")] == ["Stafford2022.h5"]
    before, after = (read_by_engine(each, CRUST)[1][0] for each in (old, tmp_path / "tree.xml"))
    assert after - after[1] == approx(before - before[1], abs=1e-5)
    assert re.search(r"before the fit / after it:\n.*M 7.5 at 5 km.*\nPGA +(0.3\d) / \1", outcome.out)
    assert "Warning" not in outcome.err


@pytest.mark.parametrize(
    ("gsims", "bundles"),
    [
        (["BooreEtAl2014NSHMPLower", "BooreEtAl2014", "BooreEtAl2014NSHMPUpper"], 3),
        (["RietbrockEdwards2019Low", "RietbrockEdwards2019Mean", "RietbrockEdwards2019Up"], 3),
        (["BindiEtAl2011Ita19Low", "BindiEtAl2011", "BindiEtAl2011Ita19Upp"], 3),
        ([f"NBCC2015_AA13_activecrustFRjb_{word}" for word in ("low", "central", "high")], 3),
        ([f"[Atkinson2022Crust]\nepistemic = '{word}'" for word in ("Lower", "Central", "Upper")], 1),
        (
            [
                f"[ModifiableGMPE]\ngmpe.WesternCan15Rjb{word} = {{}}\nadd_between_within_stds.with_betw_ratio = 1.4"
                for word in ("Low", "Mid", "Upp")
            ],
            3,
        ),
    ],
    ids=["NSHMP", "classes", "subclasses", "tables", "argument", "wrapped"],
)
def test_branches_that_are_other_classes_or_tables_carry_the_central_fit(motions, gsims, bundles, tmp_path):
    made, said = fitted(motions.assign(mag=motions.mag.clip(lower=4.5), backarc=0), gsims, tmp_path)
    assert len(made.models) == bundles and {each["fitted_as"] for each in made.branches} == {"b0_1"}
    before, after = (read_by_engine(each, CRUST)[1][0] for each in (tmp_path / "old.xml", made.path))
    assert np.ptp(before, axis=0).min() > 0.1
    assert after - after[1] == approx(before - before[1], abs=1e-5)
    assert [each["after"] for each in made.spread] == approx([each["before"] for each in made.spread])
    assert "spread" not in said


def test_bundles_that_were_fitted_apart_on_branches_in_words_are_warned_of(motions, tmp_path):
    for word in ("Lower", "Upper"):
        fit(motions, f"[Stafford2022]\nmu_branch = '{word}'", model="ergodic").save(tmp_path / f"{word}.h5")
    with pytest.warns(NgmmWarning, match="Lower.h5, Upper.h5 were fitted to scaled copies"):
        write_logic_tree(sorted(tmp_path.glob("*.h5")), tmp_path / "tree.xml", 2)


def test_equal_branches_become_one_and_a_fit_off_the_centre_is_warned_of(motions, tmp_path):
    gsims = [
        "BooreEtAl2014",
        *(scaled(f"set_scale_median_scalar.scaling_factor = {each}") for each in (1.0, 2.0)),
    ]
    made, said = fitted(motions, gsims, tmp_path)
    assert read_by_engine(made.path, CRUST)[0] == approx([2 / 3, 1 / 3])
    assert f"a factor of {2 ** (1 / 3):.2f} from the records" in said


def test_residuals_and_a_backbone_that_cannot_be_fitted_are_refused_before_anything_is_written(
    motions, tmp_path
):
    with pytest.raises(InputError, match="needs the motions"):
        fitted(synthetic.records(), ["BooreEtAl2014"], tmp_path)
    with pytest.raises(InputError, match=r"branch b0_1: .* mixture"):
        fitted(motions, ["BooreEtAl2014", "BooreEtAl2014NSHMPMean"], tmp_path)
    with pytest.raises(InputError, match=r"branch b0_1: .* no backarc"):
        fitted(motions, ["BooreEtAl2014", "AbrahamsonEtAl2015SSlab"], tmp_path)
    assert not (tmp_path / "new").exists()
