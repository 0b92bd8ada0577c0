import xml.etree.ElementTree as ET

import numpy as np
import pandas as pd
import pytest
from openquake.hazardlib.gsim_lt import GsimLogicTree

from oq_ngmm.fitting import fit
from support import synthetic
from support.branches import probes
from support.engine import DEMOS, copy_job


@pytest.fixture
def scenarios(small_model, tmp_path):
    table = probes(small_model).assign(name=["=1+1", "007", "b", "c", "d"], site="mine")
    table.to_csv(tmp_path / "scenarios.csv", index=False)
    return table


def test_predict_writes_a_row_a_scenario_and_imt_with_the_promised_columns(
    cli, small_model, small_bundle, scenarios, tmp_path
):
    assert (
        cli(
            "predict", small_bundle, tmp_path / "scenarios.csv", "--branches", 2, "-o", tmp_path / "out.csv"
        ).code
        == 0
    )
    out = pd.read_csv(tmp_path / "out.csv", dtype={"name": str})
    terms = ["constant", "source", "site", "attenuation"]
    results = [
        "imt",
        "adjustment",
        "epistemic_sd",
        "tau0",
        "phi0",
        *terms,
        "ln_median",
        "backbone_sigma",
        "outside",
        "near_records",
        "near_events",
        "branch_1",
        "branch_2",
    ]
    assert list(out) == [*scenarios.columns[:-1], "site_input", *results]
    assert out.imt.tolist() == ["SA(0.2)", "SA(1.0)"] * 5
    assert out.name[:4].tolist() == ["'=1+1", "'=1+1", "007", "007"]
    assert out.adjustment.to_numpy() == pytest.approx(out[terms].sum(axis=1))
    assert out.branch_2.to_numpy() == pytest.approx(small_model.predict(scenarios, branches=2).branch_2)


def test_predict_writes_the_covariance_of_one_imt(cli, small_bundle, scenarios, tmp_path):
    arguments = (
        "predict",
        small_bundle,
        tmp_path / "scenarios.csv",
        "-o",
        tmp_path / "out.csv",
        "--covariance",
        tmp_path / "c.npy",
    )
    assert "for one IMT" in cli(*arguments).err
    assert cli(*arguments, "--imt", "sa(1)").code == 0
    assert np.load(tmp_path / "c.npy").diagonal() == pytest.approx(
        pd.read_csv(tmp_path / "out.csv").epistemic_sd ** 2
    )


def test_predict_needs_only_what_the_terms_use(cli, small_bundle, scenarios, tmp_path):
    arguments = ("predict", small_bundle, tmp_path / "scenarios.csv", "-o", tmp_path / "out.csv")
    scenarios[["eqLon", "eqLat", "staLon", "staLat", "Rrup"]].to_csv(tmp_path / "scenarios.csv", index=False)
    assert "There is no ln_median" in cli(*arguments).err
    assert "ln_median" not in pd.read_csv(tmp_path / "out.csv")
    scenarios.drop(columns="staLat").to_csv(tmp_path / "scenarios.csv", index=False)
    done = cli(*arguments)
    assert (done.code, "scenarios.csv" in done.err, "staLat" in done.err) == (2, True, True)


def test_a_tree_lists_branches_in_order_with_its_options_and_its_bundle_beside_it(
    cli, small_bundle, tmp_path
):
    options = ("--seed", 7, "--sigma", "backbone", "--station-radius", 0, "--trt", 'A <b> & "c"')
    assert (
        cli("logic-tree", small_bundle, "--branches", 183, "-o", tmp_path / "job/tree.xml", *options).code
        == 0
    )
    [(region, gsims)] = GsimLogicTree(str(tmp_path / "job/tree.xml")).values.items()
    assert region == 'A <b> & "c"'
    assert [gsim.evaluator.branch for gsim in gsims] == list(range(1, 184))
    assert gsims[0].evaluator.options.arguments() == {"seed": 7, "sigma": "backbone", "station_radius": 0}
    assert (tmp_path / "job/model.h5").read_bytes() == small_bundle.read_bytes()


def test_another_file_of_the_bundles_name_is_never_overwritten(cli, small_bundle, tmp_path):
    (tmp_path / "model.h5").write_text("mine")
    cli("logic-tree", small_bundle, "--branches", 0, "-o", tmp_path / "tree.xml")
    assert (tmp_path / "model.h5").read_text() == "mine"
    assert GsimLogicTree(str(tmp_path / "tree.xml")).branches[0].gsim.evaluator.branch is None


def test_a_bundle_with_an_awkward_name_still_runs(cli, small_bundle, tmp_path):
    awkward = tmp_path / 'città "a": <b>.h5'
    awkward.write_bytes(small_bundle.read_bytes())
    assert cli("logic-tree", awkward, "--branches", 1, "-o", tmp_path / "tree.xml").code == 0
    assert len(GsimLogicTree(str(tmp_path / "tree.xml")).branches) == 1


def test_into_swaps_one_region_and_the_rest_still_find_their_tables(cli, small_bundle, tmp_path):
    old = copy_job(DEMOS / "hazard/GMPETablePSHA", tmp_path / "GMPETablePSHA") / "gsim_logic_tree.xml"
    text = old.read_text()
    extra = (
        '<!-- mine --><logicTreeBranchSet branchSetID="v" uncertaintyType="gmpeModel" '
        'applyToTectonicRegionType="Volcanic">'
        '<logicTreeBranch branchID="v1"><uncertaintyModel>SadighEtAl1997</uncertaintyModel>'
        "<uncertaintyWeight>1</uncertaintyWeight></logicTreeBranch></logicTreeBranchSet></logicTree>"
    )
    old.write_text(text.replace("</logicTree>", extra))
    new = tmp_path / "new/tree.xml"
    assert (
        "Choose with --trt"
        in cli("logic-tree", small_bundle, "--branches", 2, "--into", old, "--trt", "x", "-o", new).err
    )
    assert (
        cli("logic-tree", small_bundle, "--branches", 2, "--into", old, "--trt", "Volcanic", "-o", new).code
        == 0
    )
    before, after = (GsimLogicTree(str(path)).values for path in (old, new))
    assert [gsim.evaluator.branch for gsim in after.pop("Volcanic")] == [1, 2]
    assert {region: [type(each) for each in gsims] for region, gsims in after.items()} == {
        region: [type(each) for each in before[region]] for region in before if region != "Volcanic"
    }
    assert "<!-- mine -->" in new.read_text()
    assert ET.parse(new).getroot().tag == ET.parse(old).getroot().tag


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--branches", 92), "184 branches are too many"),
        (("--branches", 2, "--weights", "0.5,0.6"), "sum to 1.1"),
        (("--branches", 2, "--weights", "1"), "1 values for 2 bundles"),
        (("--branches", 2, "--weights", "a,b"), "Give numbers"),
        (("--branches", 2, "--imt", "PGA"), "has no PGA"),
        (("--branches", 2, "--bound-attenuation"), "never guessed"),
    ],
)
def test_a_bad_tree_is_refused_and_nothing_is_written(cli, small_bundle, tmp_path, options, message):
    fit(synthetic.records(), synthetic.BACKBONE, model="station").save(tmp_path / "other.h5")
    done = cli("logic-tree", small_bundle, tmp_path / "other.h5", "-o", tmp_path / "job/tree.xml", *options)
    assert (done.code, message in done.err) == (2, True), done.err
    assert not list(tmp_path.glob("job/*"))
