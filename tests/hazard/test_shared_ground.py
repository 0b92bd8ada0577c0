"""Bundles of different models in two regions draw one ground."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from oq_ngmm import Epicentre, Exponential, Independent, One, Station, Term, load
from oq_ngmm.fitting import fit
from oq_ngmm.prediction.batch import Batch
from oq_ngmm.prediction.branches import BranchGroup
from oq_ngmm.prediction.options import Options
from support import synthetic
from support.cases import CASES, RECORDS
from support.engine import copy_job
from support.site_studies import study

HERE = pd.DataFrame([synthetic.scenario((-118.5, 34.2), (-118.25, 34.05), mag=6.5)]).assign(Zhyp=9)


@pytest.fixture(scope="module")
def type2():
    return fit(RECORDS, synthetic.BACKBONE)


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    fit(RECORDS, synthetic.BACKBONE, model="full").save(path := tmp_path_factory.mktemp("ground") / "full.h5")
    return load(path)


def site_terms(model, stream, imt):
    """On rock, where nothing fades."""
    names = [term.name for term in model.spec.terms if term.origin == "site"]
    groups = (
        BranchGroup(Batch(model, HERE.assign(Vs30=760.0)), [imt], Options(stream=stream).group(number))
        for number in range(16)
    )
    return np.concatenate([group.deviations(imt, names)[0] for group in groups])


@pytest.mark.parametrize("imt", ["PGA", "SA(1.0)"])
def test_the_site_terms_of_full_and_type2_go_together(full, type2, imt):
    assert np.corrcoef(site_terms(full, 0, imt), site_terms(type2, 1, imt))[0, 1] > 0.7
    assert [full.branch_scheme, type2.branch_scheme] == [3, 1]


def test_a_site_term_under_any_names_draws_the_same_ground():
    smooth, own = Exponential(0.3, 30.0), Independent(0.3)
    usual = [Term("site", One(), Station(), smooth + own)]
    renamed = [Term("ground", One(), Station(), smooth), Term("instrument", One(), Station(), own)]
    config = {"fixed": {"tau0": 0.4, "phi0": 0.4}}
    one, other = (fit(RECORDS, synthetic.BACKBONE, model=terms, config=config) for terms in (usual, renamed))
    assert site_terms(other, 0, "PGA") == pytest.approx(site_terms(one, 0, "PGA"), abs=1e-8)


def test_another_term_that_is_called_site_does_not_draw_the_ground():
    kernel = Exponential(0.3, 30.0)
    terms = [Term("site", One(), Epicentre(), kernel), Term("ground", One(), Station(), kernel)]
    model = fit(RECORDS, synthetic.BACKBONE, model=terms, imts=["PGA"])
    far = pd.DataFrame([synthetic.scenario((-113, 37), (-113, 37))])
    # Were their numbers the same, the two terms would add up to an sd of 0.6.
    assert model.predict(far, branches=2000, medians=False).filter(like="branch_").std(axis=1)[
        0
    ] == pytest.approx(0.3 * np.sqrt(2), rel=0.06)


@pytest.mark.slow
def test_a_released_bundle_of_full_beside_type2_is_warned_of(full, type2, tmp_path):
    job = copy_job(CASES / "jobs" / "two_regions", tmp_path / "job") / "job.ini"
    type2.save(tmp_path / "type2.h5")
    ranges = {}
    for scheme in (2, 3):
        replace(full, branch_scheme=scheme).save(tmp_path / "full.h5")
        result = study(job, 512, bundle=[tmp_path / "full.h5", f"Volcanic={tmp_path / 'type2.h5'}"])
        assert any("made by release 0.1 or 0.2" in each for each in result.warnings) == (scheme == 2)
        ranges[scheme] = result.shares["range"].mean()
    assert ranges[3] > 1.07 * ranges[2]
