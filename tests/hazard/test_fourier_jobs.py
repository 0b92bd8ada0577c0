"""A Fourier model in jobs."""

import pytest

from oq_ngmm.fitting import fit
from support import synthetic
from support.engine import ours, small_job
from support.fourier import fourier_model, planted
from support.site_studies import assert_branches_equal_the_engines, assert_statistics_equal_the_engines, study

COARSE = {"area_source_discretization": 80, "rupture_mesh_spacing": 10}
LEVELS = "{" + ", ".join(f'"{imt}": logscale(0.005, 3.0, 12)' for imt in ("PGA", "SA(0.3)", "SA(1.0)")) + "}"


@pytest.mark.engine
def test_hazard_equals_the_engine(tmp_path):
    fourier_model().save(tmp_path / "fourier.h5")
    gsims = [ours(branch=number) for number in (1, 2, 3)]
    job = small_job(
        tmp_path / "job", tmp_path / "fourier.h5", gsims, intensity_measure_types_and_levels=LEVELS, **COARSE
    )
    assert_branches_equal_the_engines(job, 3)
    shares = study(job, 64).shares
    assert (shares["site_share"] > 0.8).all()  # `station` has little else


@pytest.mark.engine
def test_a_tree_of_the_direct_and_the_fourier_bundle(tmp_path):
    fourier_model().save(tmp_path / "fourier.h5")
    gsims = [ours(name, branch=number) for name in ("model.h5", "direct.h5") for number in (1, 2)]
    job = small_job(
        tmp_path / "job", tmp_path / "fourier.h5", gsims, intensity_measure_types_and_levels=LEVELS, **COARSE
    )
    imts = list(fourier_model().period_fits)
    fit(planted()[0], synthetic.BACKBONE, model="station", imts=imts).save(job.parent / "direct.h5")
    assert_statistics_equal_the_engines(job, 2)
