"""What fields from a bundle's own correlation cost, as whole processes: one large rupture, and an event set."""

import argparse
import tempfile
import warnings
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
from held_out import new_zealand
from processes import Cost, measure, print_header, print_row

from oq_ngmm.base.errors import NgmmWarning
from oq_ngmm.engine.trees.logic_tree import write_logic_tree
from oq_ngmm.fitting import fit

BACKBONE = "BooreEtAl2014"
OWN = "ground_motion_correlation_model = NonErgodic\ncross_correlation = NonErgodic"
JB2009 = (
    'ground_motion_correlation_model = JB2009\nground_motion_correlation_params = {"vs30_clustering": False}'
)
NRML = '<nrml xmlns="http://openquake.org/xmlns/nrml/0.4" xmlns:gml="http://www.opengis.net/gml">{}</nrml>'

RUPTURE = """<simpleFaultRupture><magnitude>7.4</magnitude><rake>180</rake>
<hypocenter lon="174.9" lat="-41.19" depth="9"/><simpleFaultGeometry>
<gml:LineString><gml:posList>174.6 -41.4 175.2 -40.98</gml:posList></gml:LineString>
<dip>90</dip><upperSeismoDepth>0</upperSeismoDepth><lowerSeismoDepth>18</lowerSeismoDepth>
</simpleFaultGeometry></simpleFaultRupture>"""
# One event a year, among so many ruptures that few occur twice.
SOURCES = """<sourceModel name="invented"><areaSource id="zone" name="zone" tectonicRegion="Active Shallow Crust">
<areaGeometry><gml:Polygon><gml:exterior><gml:LinearRing>
<gml:posList>174.2 -41.7 175.6 -41.7 175.6 -40.7 174.2 -40.7</gml:posList>
</gml:LinearRing></gml:exterior></gml:Polygon>
<upperSeismoDepth>0</upperSeismoDepth><lowerSeismoDepth>20</lowerSeismoDepth></areaGeometry>
<magScaleRel>WC1994</magScaleRel><ruptAspectRatio>1.5</ruptAspectRatio>
<truncGutenbergRichterMFD aValue="5" bValue="1" minMag="5" maxMag="7.5"/>
<nodalPlaneDist><nodalPlane probability="1" strike="45" dip="70" rake="150"/></nodalPlaneDist>
<hypoDepthDist><hypoDepth probability="1" depth="10"/></hypoDepthDist></areaSource></sourceModel>"""
SOURCE_TREE = """<logicTree logicTreeID="t"><logicTreeBranchSet uncertaintyType="sourceModel" branchSetID="s">
<logicTreeBranch branchID="b"><uncertaintyModel>sources.xml</uncertaintyModel>
<uncertaintyWeight>1</uncertaintyWeight></logicTreeBranch></logicTreeBranchSet></logicTree>"""

# Beyond max_sites_disagg, engines 3.23 and 3.25 work out the distances again for each field.
SCENARIO = """calculation_mode = scenario
max_sites_disagg = 20000
rupture_model_file = rupture.xml
number_of_ground_motion_fields = 1000"""
EVENT_SET = """calculation_mode = event_based
source_model_logic_tree_file = source_tree.xml
area_source_discretization = 2
width_of_mfd_bin = 0.1
investigation_time = 1
ses_per_logic_tree_path = {years}
minimum_intensity = 1e-6"""
OUR_GSIM = "gsim_logic_tree_file = gsims.xml"


def prepare(folder: Path) -> None:
    """A model of New Zealand's PGA, a tree of one branch, and invented earthquakes and sites around Wellington."""
    fit(new_zealand(), BACKBONE, imts=["PGA"], model="full").save(folder / "model.h5")
    write_logic_tree(folder / "model.h5", folder / "gsims.xml", 1)
    for name, text in (("rupture", RUPTURE), ("sources", SOURCES), ("source_tree", SOURCE_TREE)):
        (folder / f"{name}.xml").write_text(NRML.format(text))
    for count in (1000, 20_000):
        values = np.random.default_rng(0).uniform((174.6, -41.4, 200), (175.2, -41.0, 760), (count, 3))
        table = pd.DataFrame(values.round(5), columns=["lon", "lat", "vs30"])
        table.to_csv(folder / f"sites_{count}.csv", index=False)


def engine(folder: Path, n_sites: int, *lines: str) -> Cost:
    """`oq run` of a job with these lines."""
    common = ["intensity_measure_types = PGA", "truncation_level = 3", "maximum_distance = 200"]
    common += ["rupture_mesh_spacing = 2", f"site_model_file = sites_{n_sites}.csv"]
    (folder / "job.ini").write_text("\n".join(["[general]", *common, *lines, ""]))
    return measure("openquake.commands", ["run", "job.ini"], folder)


def last_store(folder: Path) -> Path:
    """The datastore of the last `oq run` in a folder."""
    return max(folder.glob("home/oqdata/calc_*[0-9].hdf5"), key=lambda path: path.stat().st_mtime)


def stored(folder: Path) -> tuple[int, int]:
    """The ruptures of the last job, and its rows of motions."""
    with h5py.File(last_store(folder)) as store:
        return len(store["ruptures"]), len(store["gmf_data/sid"])


def one_rupture(folder: Path) -> None:
    """1,000 fields at 20,000 sites."""
    print_header("1,000 fields at 20,000 sites", "seconds", "GB, largest process", "GB, all processes")
    options = ["--bundle", "model.h5", "--branch", 1, "--rupture", "rupture.xml", "--fields", 1000]
    command = ["correlation", "simulate", "sites_20000.csv", *options, "-o", "gmfs.csv"]
    costs = {"`correlation simulate --bundle`": measure("oq_ngmm", command, folder)}
    costs["`oq run`"] = engine(folder, 20_000, SCENARIO, OUR_GSIM, OWN)
    assert stored(folder) == (1, 20_000_000)
    for name, cost in costs.items():
        print_row(name, f"{cost.seconds:.0f}", f"{cost.largest_gb:.2f}", f"{cost.total_gb:.2f}")


def event_set(folder: Path, years: int, same_gsim: bool) -> None:
    """The same ruptures at 1,000 sites, under each GSIM and correlation."""
    print_header("GSIM", "correlation", "ruptures", "seconds", "NonErgodic's time over this")
    cases = [
        ("NonErgodicGMPE", "NonErgodic", OUR_GSIM, OWN),
        (BACKBONE, "JB2009", f"gsim = {BACKBONE}", JB2009),
    ]
    if same_gsim:
        cases.append(("NonErgodicGMPE", "JB2009", OUR_GSIM, JB2009))
    seconds = []
    for gsim, correlation, *lines in cases:
        seconds.append(engine(folder, 1000, EVENT_SET.format(years=years), *lines).seconds)
        print_row(
            gsim, correlation, stored(folder)[0], f"{seconds[-1]:.0f}", f"{seconds[0] / seconds[-1]:.2f}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["rupture", "events"], help="rupture, events or both")
    parser.add_argument(
        "--years", type=int, default=2150, help="of the event set. The default gives over 2,000 ruptures."
    )
    parser.add_argument("--same-gsim", action="store_true", help="Also time JB2009 beside NonErgodicGMPE.")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", NgmmWarning)
    with tempfile.TemporaryDirectory() as name:
        prepare(Path(name))
        if "rupture" in arguments.parts:
            one_rupture(Path(name))
        if "events" in arguments.parts:
            event_set(Path(name), arguments.years, arguments.same_gsim)


if __name__ == "__main__":
    main()
