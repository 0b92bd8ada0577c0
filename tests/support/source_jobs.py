"""The engine's own jobs for each type of source, coarsened, and models placed over them."""

import functools
from dataclasses import replace

from oq_ngmm.engine.trees.tree_xml import REGION, read_tree
from oq_ngmm.fitting import fit
from support import synthetic
from support.engine import DEMOS, copy_job, edit_job, qa_jobs

COARSE = {"area_source_discretization": 40, "rupture_mesh_spacing": 8, "complex_fault_mesh_spacing": 10}

JOBS = {
    "point across 180°": ("PointSourceClassicalPSHA", (179.7, 0.2), {}),
    "area": ("AreaSourceClassicalPSHA", (0.0, -0.3), COARSE | {"pointsource_distance": 40}),
    "area on a coarser grid": (
        "AreaSourceClassicalPSHA",
        (0.0, -0.3),
        COARSE | {"area_source_discretization": 20, "ps_grid_spacing": 50, "pointsource_distance": 30},
    ),
    "multi-point": (
        "MultiPointClassicalPSHA",
        (36.87, -7.52),
        {"maximum_distance": 60, "minimum_magnitude": 6},
    ),
    "simple fault": ("SimpleFaultSourceClassicalPSHA", (1.4, -0.1), COARSE | {"minimum_distance": 5}),
    "complex fault": ("ComplexFaultSourceClassicalPSHA", (1.0, -1.2), COARSE | {"minimum_magnitude": 6.9}),
    "characteristic planes": ("CharacteristicFaultSourceCase1ClassicalPSHA", (-0.5, -2.2), {}),
    "characteristic simple": ("CharacteristicFaultSourceCase2ClassicalPSHA", (1.4, -0.1), {}),
    "characteristic complex": ("CharacteristicFaultSourceCase3ClassicalPSHA", (1.0, -1.2), {}),
    "non-parametric": ("NonparametricSourcesClassicalPSHA", (-76.0, 4.0), {}),
    "kite": ("case_61", (1.0, 0.1), {"rupture_mesh_spacing": 5, "width_of_mfd_bin": 0.5}),
    "multi-fault": ("case_65", (9.85, 45.0), {}),
    "non-parametric planes": ("case_29", (0.0, 0.0), {}),
    "exclusive sources": ("case_27", (135.68, 35.68), {}),
    "cluster": ("case_35", (1.0, -0.1), {}),
    "negative binomial": ("case_78", (0.1, 0.1), {}),
    "exclusive ruptures": ("case_80", (-89.83, 35.82), {}),
}


def source_job(name, folder):
    """The job.ini, with one site and PGA alone; that site; and the tectonic regions of its tree."""
    case, site, parameters = JOBS[name]
    copy_job(qa_jobs() / "classical" / case if case.startswith("case_") else DEMOS / "hazard" / case, folder)
    from openquake.commonlib.readinput import get_params

    tree = read_tree(get_params(str(folder / "job.ini"))["inputs"]["gsim_logic_tree"])
    regions = [each.get(REGION) for each in tree.root.iter("logicTreeBranchSet")]
    job = edit_job(
        folder / "job.ini",
        **dict.fromkeys(
            ("region", "region_grid_spacing", "site_model_file", "disagg_by_src", "poes", "hazard_maps")
        ),
        **dict.fromkeys(("uniform_hazard_spectra", "individual_curves", "max_sites_disagg")),
        sites="{} {}".format(*site),
        gsim_logic_tree_file="tree.xml",
        intensity_measure_types_and_levels='{"PGA": logscale(0.002, 2.0, 15)}',
        individual_rlzs=True,
        reference_vs30_value=450,
        **parameters,
    )
    return job, site, regions


@functools.cache
def model_over(site):
    return fit(synthetic.records(["PGA"], centre=site), synthetic.BACKBONE)


def with_zero_terms(model):
    """The model with every term zero, and the ergodic sigmas."""
    fits = {}
    for imt, each in model.fits.items():
        zeros = {name: 0.0 for name in each.values if name.endswith(("scale", "constant_sd"))}
        sigmas = {"tau0": each.tau_ergodic, "phi0": each.phi_ergodic}
        if model.spec.hinges:
            sigmas |= {f"{name}0_large": each.details[f"{name}_ergodic_large"] for name in ("tau", "phi")}
        fits[imt] = replace(each, values={**each.values, **zeros, **sigmas})
    return replace(model, fits=fits)
