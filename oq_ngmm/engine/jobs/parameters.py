"""What `hazard` does with each of the engine's job parameters and input files.

tests/engine/jobs/test_parameters.py fails when an engine has one that is not listed here.
"""

from collections.abc import Mapping
from typing import Any

from oq_ngmm.base.errors import InputError, warn

MODES = ("classical", "disaggregation", "preclassical")


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


HONOURED = _names("""
    calculation_mode description base_path inputs job_ini input_zip minimum_engine_version
    sites site_model region region_grid_spacing exposure siteid site_class site_labels tile_spec max_sites_disagg
    asset_hazard_distance discard_assets countries prefer_global_site_params ignore_encoding_errors
    reference_backarc reference_depth_to_1pt4km_per_sec keep_trt strict maximum_rupture_depth
    reference_vs30_value reference_vs30_type reference_depth_to_1pt0km_per_sec reference_depth_to_2pt5km_per_sec
    source_model source_model_logic_tree geometry smlt_branch source_id source_nodes discard_trts mosaic_model
    area_source_discretization rupture_mesh_spacing complex_fault_mesh_spacing width_of_mfd_bin split_sources
    floating_x_step floating_y_step shift_hypo infer_occur_rates investigation_time
    minimum_magnitude minimum_distance maximum_distance pointsource_distance ps_grid_spacing reqv reqv_ignore_sources
    gsim gsim_logic_tree collapse_gsim_logic_tree horiz_comp_to_geom_mean truncation_level
    number_of_logic_tree_samples random_seed sampling_method max_potential_paths
    intensity_measure_types intensity_measure_types_and_levels iml_disagg
    mean mean_hazard_curves quantiles quantile_hazard_curves poes poes_disagg use_rates
    hazard_maps uniform_hazard_spectra individual_rlzs individual_curves
    amplification amplification_method soil_intensities vs30_tolerance
    disagg_by_src disagg_bin_edges mag_bin_width distance_bin_width num_epsilon_bins epsilon_star
""")

NO_BEARING = _names("""
    cache concurrent_tasks export_dir exports job_id local_timestamp max_data_transfer oversampling
    split_time split_by_gsim tiling collapse_level cachedir cache_distances max_blocks outs_per_task time_per_task

    cholesky_limit compare_with_classical correlation_cutoff cross_correlation spatial_correlation extreme_gmv
    gmf_max_gb ground_motion_correlation_model ground_motion_correlation_params ground_motion_fields
    hazard_curves_from_gmfs max_potential_gmfs max_sites_correl maximum_distance_stations mea_tau_phi
    minimum_intensity number_of_ground_motion_fields rupture_dict rupture_model ses_per_logic_tree_path ses_seed
    shakemap shakemap_id shakemap_uri station_data mmi tectonic_region_type with_betw_ratio
    max_gmvs_chunk site_effects rupture_id truncated_mvn truncation_level_between truncation_level_within
    ground_motion_correlation
    secondary_perils sec_peril_params ash_wet_amplification_factor imt_ref asce_version postproc_args

    aggregate_by aggregate_exposure aggregate_loss_curves_types reaggregate_by minimum_asset_loss asset_correlation
    asset_life_expectancy assets_per_site_limit avg_losses collect_rlzs conditional_loss_poes
    continuous_fragility_discretization discrete_damage_distribution ignore_master_seed ignore_missing_costs
    ignore_covs infrastructure_connectivity_analysis interest_rate limit_states lrem_steps_per_interval
    steps_per_interval master_seed max_nodes_network modal_damage_state postrisk_func postrisk_args risk_imtls
    risk_investigation_time return_periods specific_assets time_event total_losses
    max_aggregations insurance reinsurance ins_loss taxonomy_mapping post_loss_amplification
""")
"""How the engine shares out and exports its work; ground-motion fields; and risk."""

_OF_RISK = ("fragility", "consequence", "vulnerability")

REFUSED = frozenset({"hazard_calculation_id", "delta_rates", "gmfs", "hazard_curves", "multi_peril"})

_OF_ALL = "it disaggregates the mean over all realizations"
WARNED = {
    "max": "it gives no greatest curve. Take that from `poes` in hazard.h5",
    "max_hazard_curves": "it gives no greatest curve. Take that from `poes` in hazard.h5",
    "std": "it gives no curve of standard deviations. Take that from `poes` in hazard.h5",
    "postproc_func": "it runs no post-processor. Run the job with a tree from --reduce",
    "override_vs30": "it keeps each site's own Vs30",
    "rlz_index": _OF_ALL,
    "num_rlzs_disagg": _OF_ALL,
    "disagg_outputs": "--disaggregate always goes by magnitude, distance and epsilon, and by source",
    "coordinate_bin_width": "it writes no disaggregation by longitude and latitude",
}
"""Those that are left out with a warning, and what `hazard` does instead."""

_UNSET = ("", "false", "0", "none")


def has_a_fate(name: str) -> bool:
    """Whether a parameter or kind of input file is listed here."""
    return name in HONOURED | NO_BEARING | REFUSED | WARNED.keys() or any(word in name for word in _OF_RISK)


def check_parameters(given: Mapping[str, Any], disaggregate: bool) -> None:
    """Refuse or warn of whatever in a job's raw parameters `hazard` will not honour."""
    if (mode := given.get("calculation_mode")) not in MODES:
        raise InputError(
            f"`hazard` computes classical hazard curves, and cannot honour calculation_mode = {mode}."
        )
    values = {
        name: value
        for name, value in {**given, **given["inputs"]}.items()
        if str(value).lower() not in _UNSET
    }
    for name in sorted(REFUSED.intersection(values)):
        raise InputError(f"`hazard` cannot honour {name}. Take it out of the job, or use `oq run`.")
    if "amplification" in values and given.get("amplification_method") == "kernel":
        raise InputError(
            "`hazard` cannot honour amplification_method = kernel. Use convolution, or `oq run`."
        )
    if "amplification" in values and "soil_intensities" not in values:
        raise InputError("amplification_csv needs soil_intensities: the levels of the curves on soil.")
    for name in values:
        if name in WARNED:
            warn(f"`hazard` does not honour {name}: {WARNED[name]}.")
        elif not has_a_fate(name):
            warn(
                f"`hazard` does not know the job's {name}. If the engine uses it, check a --reduce tree with `oq run`."
            )
    asks = "calculation_mode = disaggregation" if mode == "disaggregation" else "disagg_by_src"
    if not disaggregate and (mode == "disaggregation" or "disagg_by_src" in values):
        warn(f"The job has {asks}, and `hazard` gives its curves alone. Add --disaggregate for the rest.")
