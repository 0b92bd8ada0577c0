import json

import h5py
import numpy as np
import pandas as pd
import pytest

import oq_ngmm
from oq_ngmm.base.errors import InputError, NgmmWarning
from oq_ngmm.exchange.export import export
from oq_ngmm.exchange.maps import geojson, grid_over, term_maps
from oq_ngmm.fitting import fit, import_model, read_cell_paths, read_cells, read_flatfile, records_from_frame
from support import from_scratch, synthetic

IMT = "SA(1.0)"
ATTENUATION = {"backbone_attenuation": {"coefficients": {"SA(0.2)": -0.006, IMT: -0.002}, "beyond_km": 0}}


@pytest.fixture(scope="module")
def table():
    return synthetic.records()


@pytest.fixture(scope="module")
def type3(table):
    return fit(
        records_from_frame(table, crs="EPSG:32611"),
        synthetic.BACKBONE,
        model="type3",
        config=ATTENUATION | synthetic.ONE_SIGMA,
    )


@pytest.fixture(scope="module")
def folder(type3, tmp_path_factory):
    export(type3, folder := tmp_path_factory.mktemp("export"), "ngmm_tools")
    return folder


def scenarios():
    """Recorded paths, new ones among them, and new ones far outside."""
    layouts = {}, {"seed": 2}, {"seed": 3, "spread": 4}
    return pd.concat(
        [from_scratch.geometry(**each, events=24, stations=40, per_event=14)[::20] for each in layouts]
    )


def test_the_tables_hold_the_posterior_of_a_dense_gaussian_process(type3, table, folder):
    values = type3.fits[IMT].values
    priors = synthetic.term_covariances(table, values, "EPSG:32611", spreading=True)
    ssn, eqid = table.ssn.to_numpy(str), table.eqid.to_numpy(str)
    own, between = (
        values["site.independent_scale"] ** 2 * (ssn[:, None] == ssn),
        values["tau0"] ** 2 * (eqid[:, None] == eqid),
    )
    inverse = np.linalg.inv(sum(priors.values()) + between + values["phi0"] ** 2 * np.eye(len(table)))
    weights, found = inverse @ table[f"res_{IMT}"], pd.read_csv(folder / "SA_1.0_stan_coefficients.csv")
    flatfile = pd.read_csv(folder / "SA_1.0_flatfile.csv")
    found["Lc_ca_mean"] += 0.002 * table.Rrup
    parts = {
        "dc_0": priors["constant"],
        "dc_1e": priors["source"],
        "dc_1as": priors["site"] - own,
        "dc_1bs": own,
    }
    parts |= {"Lc_ca": priors["attenuation"], "c_2p": priors["spreading"], "c_3s": priors["vs30"]}
    for stem, prior in parts.items():
        factor = {"c_2p": flatfile.x_2, "c_3s": flatfile.x_3}.get(stem, 1)
        np.testing.assert_allclose(found[f"{stem}_mean"] * factor, prior @ weights, atol=1e-7)
        np.testing.assert_allclose(
            (found[f"{stem}_sig"] * factor) ** 2, np.diag(prior - prior @ inverse @ prior), atol=1e-7
        )
    residuals = pd.read_csv(folder / "SA_1.0_stan_residuals.csv")
    np.testing.assert_allclose(residuals.res_between, between @ weights, atol=1e-7)
    np.testing.assert_allclose(
        residuals.nerg_mu + residuals.res_tot, table[f"res_{IMT}"] - 0.002 * table.Rrup
    )
    hyper = pd.read_csv(folder / "SA_1.0_stan_hyperparameters.csv", index_col=0)
    assert hyper.loc["mean", "ell_1as"] == pytest.approx(values["site.length_km"])
    assert (hyper.diff()[1:5] > 0).all(axis=None) and set(flatfile.UTMzone) == {"11S"}


def test_the_cell_files_hold_each_paths_length_in_each_square(table, folder):
    cells = read_cells(folder / "cellinfo.csv")
    paths, info = read_cell_paths(folder / "distancematrix.csv", cells), pd.read_csv(folder / "cellinfo.csv")
    assert (cells.cells.km, cells.cells.origin, cells.crs) == (25, (0, 0), "EPSG:32611")
    assert (info.q8X - info.q1X == 25).all() and (info.q3Y > info.q2Y).all() and (info.q5Z > info.q4Z).all()
    ends = (synthetic.km(table[f"{place}Lon"], table[f"{place}Lat"], "EPSG:32611") for place in ("eq", "sta"))
    expected = pd.DataFrame(
        [synthetic.cell_lengths(*row) for row in zip(*ends, table.Rrup, strict=True)]
    ).fillna(0)
    order = [(x // 25, y // 25) for x, y in zip(info.mptX, info.mptY, strict=True)]
    np.testing.assert_allclose(paths, expected[order], atol=1e-7)


def test_the_flatfile_and_cell_files_fit_to_the_same_model(type3, folder):
    records = read_flatfile(folder / "SA_1.0_flatfile.csv", tot_imt=IMT, tot_omits="attenuation=-0.002")
    (folder / "fit.toml").write_text(
        '[cells]\nfile = "cellinfo.csv"\npaths = "distancematrix.csv"\n[sigma]\nhinges = false\n'
    )
    again = fit(records, synthetic.BACKBONE, model="type3", config=folder / "fit.toml")
    assert again.provenance["paths_differ_by"] < 1e-9
    np.testing.assert_allclose(
        again.predict(scenarios()).ln_median, type3.predict(scenarios(), IMT).ln_median, atol=0.01
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["type1", "type2", "type3", "station", "ita18", "landwehr"])
def test_export_then_import_returns_the_same_model(kind, table, type3, tmp_path, cli):
    if kind in ("ita18", "landwehr"):
        made = from_scratch.geometry()
        motions = {
            imt: np.exp(from_scratch.ita18(made) + from_scratch.noise(made, seed=n))
            for n, imt in enumerate(("PGA", IMT))
        }
        model = fit(made.assign(**motions), **{"form" if kind == "ita18" else "model": kind})
    else:
        gaps = table.assign(
            **{f"res_{IMT}": table[f"res_{IMT}"].where(table.eqid != "e0")},
            cpLon=table.eqLon + 0.1,
            cpLat=table.eqLat,
        )
        model = (
            type3
            if kind == "type3"
            else fit(gaps, synthetic.BACKBONE, model=kind, config={"sigma": {"hinges": [4, 5]}})
        )
    model.save(tmp_path / "a.h5")
    assert cli("export", tmp_path / "a.h5", "-o", tmp_path / "out", "--format", "ngmm_tools").code == 0
    outcome = cli("import", tmp_path / "out", "-o", tmp_path / "b.h5")
    assert (
        outcome.code == 0 and "The tables hold no covariances" in outcome.err and "Warning" not in outcome.err
    )
    before, after = (
        each.predict(scenarios(), branches=3) for each in (model, oq_ngmm.load(tmp_path / "b.h5"))
    )
    pd.testing.assert_frame_equal(after, before, atol=1e-6, rtol=0)


def test_maps_hold_each_coefficient_as_predict_gives_it(type3):
    maps = term_maps(type3, IMT, grid_over(type3, 0.5))
    at = {"eqLon": maps.lon, "eqLat": maps.lat, "staLon": maps.lon, "staLat": maps.lat}
    found = type3.predict(pd.DataFrame(at).assign(Rrup=8.0, Vs30=1000 / np.e), IMT, medians=False)
    for name, predictor in {
        "source": 1,
        "site": 1,
        "attenuation": 8,
        "spreading": np.log(10),
        "vs30": -1,
    }.items():
        np.testing.assert_allclose(maps[f"{name}_mean"] * predictor, found[name], atol=1e-9)
    far = term_maps(type3, IMT, grid_over(type3, 1, (-100, 34, -99, 35)))
    assert (
        far.source_sd[0] == pytest.approx(type3.fits[IMT].values["source.scale"])
        and maps.source_sd.min() < far.source_sd[0]
    )


def test_a_map_across_180_degrees_is_valid_geojson():
    import fiona

    model = fit(synthetic.records(centre=(179.9, -38)), synthetic.BACKBONE, model="type1")
    maps = term_maps(model, IMT, grid_over(model, 0.25))
    assert maps.lon.abs().between(178, 180).all() and maps.lon.min() < 0 < maps.lon.max()
    with fiona.BytesCollection(geojson(maps, 0.25).encode()) as layer:
        features = list(layer)
    rings = np.array([feature.geometry.coordinates[0] for feature in features])
    np.testing.assert_allclose(rings[:, :4].mean(axis=1), maps[["lon", "lat"]])
    np.testing.assert_allclose(np.ptp(rings, axis=1), 0.25)
    np.testing.assert_allclose(
        [feature.properties["site_sd"] for feature in features], maps.site_sd, rtol=1e-7
    )


def looked_up(path, table):
    """Each term by the engine's class where it has one, and else by the rule that its documentation gives."""
    import h3

    with h5py.File(path) as file:
        total = np.zeros(len(table))
        for name, settings in json.loads(file.attrs["res_terms"]).items():
            group, place = file[name][IMT], {"hypo": "eq", "site": "sta"}[settings["location"]]
            cells = dict(zip(group["cell_id"][:].astype(str), group[name][:], strict=True))
            for row, point in enumerate(zip(table[f"{place}Lat"], table[f"{place}Lon"], strict=True)):
                total[row] += next(
                    cells[id_]
                    for level in range(15, -1, -1)
                    if (id_ := h3.latlng_to_cell(*point, level)) in cells
                )
    return total


@pytest.mark.engine
@pytest.mark.parametrize("with_constant", [False, True])
def test_grid_adjusted_gmpe_returns_the_source_and_site_means(small_model, tmp_path, with_constant):
    from openquake.hazardlib.gsim.base import registry

    from oq_ngmm.engine.backbone.contexts import values_of

    with pytest.warns(NgmmWarning, match="lacks the model's .*attenuation"):
        [path] = export(
            small_model, tmp_path, "grid_adjusted", imts=IMT, h3_resolution=7, with_constant=with_constant
        )
    table = pd.concat([synthetic.geometry()[::7], synthetic.geometry(seed=2)[::7]], ignore_index=True)
    expected = small_model.predict(table, IMT)
    found = looked_up(path, table)
    if "GridAdjustedGMPE" in registry:
        gsim = registry["GridAdjustedGMPE"](gmpe_name=synthetic.BACKBONE, grid_hdf5_file=str(path))
        in_engine = values_of(gsim, table, [IMT])[0, 0] - (expected.ln_median - expected.adjustment)
        np.testing.assert_allclose(in_engine, found, atol=1e-6)
    # No point is over 1.7 km from its cell's centre, so that bounds the error by the terms' own change.
    change = np.zeros(len(table))
    for east, north in np.array([[1, 0], [0, 1], [-1, 0], [0, -1]]) * (1.7 / 92, 1.7 / 111):
        moved = table.assign(
            **{f"{p}Lon": table[f"{p}Lon"] + east for p in ("eq", "sta")},
            **{f"{p}Lat": table[f"{p}Lat"] + north for p in ("eq", "sta")},
        )
        here, there = (small_model.predict(each, IMT, station_radius=0) for each in (table, moved))
        change = np.maximum(change, (there.source - here.source).abs() + (there.site - here.site).abs())
    errors = np.abs(found - expected.source - expected.site - with_constant * expected.constant)
    assert (errors < 1.5 * change).all() and errors.mean() < 0.005


def test_a_format_that_cannot_hold_the_model_is_refused_or_left_out_with_a_warning(cli, tmp_path):
    made = from_scratch.geometry()
    fit(
        made.assign(PGA=np.exp(from_scratch.ita18(made) + from_scratch.noise(made))),
        model="msgwr",
        bandwidths=(40, 60),
    ).save(tmp_path / "m.h5")
    refused = cli(
        "export", tmp_path / "m.h5", "-o", tmp_path / "out", "--format", "csv", "--format", "ngmm_tools"
    )
    assert refused.code == 2 and "MS-GWR" in refused.err and not (tmp_path / "out").exists()
    outcome = cli("export", tmp_path / "m.h5", "-o", tmp_path / "out", "--spacing", 0.5)
    assert outcome.code == 0 and "grid_adjusted is left out" in outcome.err
    assert sorted(path.name for path in (tmp_path / "out").glob("[!.]*")) == [
        "PGA_map.csv",
        "PGA_map.geojson",
    ]


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"imts": "PGA"}, "fitted for SA"),
        ({"formats": "shp"}, "ngmm_tools, csv"),
        ({"spacing_degrees": 1e-4}, "Widen `spacing_degrees`"),
        ({"region": (0, 50, 10, 40)}, "no box"),
        ({"h3_resolution": 14}, "too fine"),
    ],
)
def test_bad_choices_are_refused_before_anything_is_written(small_model, tmp_path, choices, message):
    with pytest.raises(InputError, match=message):
        export(small_model, tmp_path, **choices)
    assert not list(tmp_path.iterdir())


def test_a_damaged_manifest_is_refused(small_model, tmp_path):
    export(small_model, tmp_path, "ngmm_tools")
    (tmp_path / "oq_ngmm.json").write_text('{"version": 1}')
    with pytest.raises(InputError, match="is damaged"):
        import_model(tmp_path)
