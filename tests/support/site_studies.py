"""What the tests of `hazard` share."""

import xml.etree.ElementTree as ET
from unittest import mock

import h5py
import numpy as np
import pandas as pd
import pytest
from openquake.commonlib import readinput

from oq_ngmm import site_hazard
from support.engine import curves, edit_job, run_job
from support.ruptures import SPHERE

CRUST = "Active Shallow Crust"


def poes_in(folder):
    """Each branch's curves, as (sites, branches, IMTs, levels)."""
    with h5py.File(folder / "hazard.h5") as file:
        return file["poes"][:].astype(float)


def assert_close(found, expected, tolerance=0.005):
    counted = expected > 1e-6
    assert counted.sum() > 5
    assert found[counted] == pytest.approx(expected[counted], rel=tolerance)


def study(job, branches, **keywords):
    """`site_hazard` into a folder `out` beside the job's. The report, which takes most of the time, is left out."""
    with mock.patch("oq_ngmm.study.write_hazard_report"):
        return site_hazard(job, job.parent.parent / "out", branches, **keywords)


def assert_statistics_equal_the_engines(job, branches, **keywords):
    """For a job whose own tree has just those branches."""
    result = study(job, branches, **keywords)
    assert_close(result.stacked("curves"), run_job(job)["hcurves-stats"][:])
    return result


def assert_branches_equal_the_engines(job, branches, tolerance=0.005, **keywords):
    result = study(job, branches, **keywords)
    assert_close(poes_in(job.parent.parent / "out"), curves(run_job(job)), tolerance)
    return result


def move_sources(job, regions):
    """Put sources of the demo's site study, given by their ids, into other tectonic regions."""
    tree = ET.parse(job.parent / "sources.xml")
    [model] = tree.getroot()
    [group] = model
    for source in [each for each in group if each.get("id") in regions]:
        group.remove(source)
        ET.SubElement(model, group.tag, tectonicRegion=regions[source.get("id")]).append(source)
    tree.write(job.parent / "sources.xml")


def straighten(job):
    """Take the bend out of the demo's fault, since the ruptures of a table are straight."""
    sources = job.parent / "sources.xml"
    sources.write_text(sources.read_text("utf-8").replace(" -118.2 34.3 ", " "), "utf-8")
    return job


def middle_line(surface):
    """The columns of a straight rupture, from its four corners."""
    if hasattr(surface, "corner_lons"):
        corners = np.reshape([surface.corner_lons, surface.corner_lats, surface.corner_depths], (3, 2, 2))
    else:
        corners = surface.mesh.array[:, [0, -1]][:, :, [0, -1]]
    start, end = corners.mean(axis=1).T
    azimuth, _, metres = SPHERE.inv(*start[:2], *end[:2])
    lon, lat, back = SPHERE.fwd(*start[:2], azimuth, metres / 2)
    return {
        "rupLon": lon,
        "rupLat": lat,
        "strike": back % 180,
        "length": metres / 1000,
        "Zmid": corners[2].mean(),
    }


def ruptures_of(job_ini):
    """Every rupture of a one-site job, with its geometry taken from the rupture itself."""
    job = readinput.get_oqparam(str(job_ini))
    site = readinput.get_site_collection(job)
    [group] = readinput.get_composite_source_model(job).src_groups
    rows = []
    for source_id, rupture in ((each.source_id, one) for each in group for one in each.iter_ruptures()):
        closest = rupture.surface.get_closest_points(site.mesh)
        rows.append(
            {
                "eqLon": rupture.hypocenter.x,
                "eqLat": rupture.hypocenter.y,
                "Zhyp": rupture.hypocenter.z,
                "cpLon": closest.lons[0],
                "cpLat": closest.lats[0],
                "Rrup": rupture.surface.get_min_distance(site.mesh)[0],
                "Rjb": rupture.surface.get_joyner_boore_distance(site.mesh)[0],
                "mag": rupture.mag,
                "rake": rupture.rake,
                "rate": rupture.occurrence_rate,
                "source_id": source_id.split(":")[0],
                **middle_line(rupture.surface),
            }
        )
    return pd.DataFrame(rows).assign(staLon=site.lons[0], staLat=site.lats[0], Vs30=site.vs30[0]), job.imtls


def branch_motions(predicted):
    """ln median as (scenarios, branches), and the aleatory sigma as (scenarios, 1), from `predict`."""
    backbone = (predicted.ln_median - predicted.adjustment).to_numpy()[:, None]
    return backbone + predicted.filter(like="branch_").to_numpy(), np.hypot(
        predicted.tau0, predicted.phi0
    ).to_numpy()[:, None]


def with_site_model(job, text):
    (job.parent / "sites.csv").write_text(text)
    return edit_job(job, sites=None, reference_vs30_value=None, site_model_file="sites.csv")
