"""How well a context describes its rupture, for each type of source, and what the description costs.

python benchmarks/rupture_lines.py [errors] [time]

The error is the sd of the difference between two means of a field of unit variance and correlation
exp(-distance / 20 km): that over the rupture's shares, and that over its true middle line or its true area.
Most of it is the grid's, which the fit shares. For "the pieces alone", the true line is put on the grid too.
"""

import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from geometries import DATA
from processes import print_header, print_row
from scipy.ndimage import map_coordinates
from scipy.spatial.distance import cdist

from oq_ngmm.base.arrays import Floats
from oq_ngmm.base.columns import RUPTURE_PARAMETERS, column_of
from oq_ngmm.base.globe import degrees_at, heading
from oq_ngmm.engine.backbone.contexts import contexts_of
from oq_ngmm.engine.runtime.sandbox import private_engine
from oq_ngmm.geometry.projection import Projection
from oq_ngmm.geometry.ruptures import GRID_KM, ruptures_of
from oq_ngmm.geometry.scenarios import Scenarios

LENGTH_KM = 20.0
RUPTURES_A_JOB = 25
DEMOS = {
    "point": "PointSource",
    "area": "AreaSource",
    "simple fault": "SimpleFaultSource",
    "complex fault": "ComplexFaultSource",
    "characteristic, planes": "CharacteristicFaultSourceCase1",
    "characteristic, simple": "CharacteristicFaultSourceCase2",
    "characteristic, complex": "CharacteristicFaultSourceCase3",
    "non-parametric, gridded": "NonparametricSources",
}
QA_JOBS = {"kite": ("case_61", b"K"), "non-parametric, Nankai": ("case_27", b"N")}

Cloud = tuple[Floats, Floats]
"""Points in km, and their weights."""


def _sources(job_ini: Path) -> tuple[list[Any], Any]:
    from openquake.commonlib import datastore, readinput

    job = readinput.get_oqparam(str(job_ini))
    log, store = datastore.create_job_dstore()
    with log, store:
        groups = readinput.get_composite_source_model(job, store).src_groups
    return [source for group in groups for source in group], job


def _ruptures_in(job_ini: Path, code: bytes | None = None) -> list[Any]:
    """Some ruptures of every size."""
    sources = [source for source in _sources(job_ini)[0] if code in (None, source.code)]
    found = sorted((each for source in sources for each in source.iter_ruptures()), key=lambda each: each.mag)
    return [found[index] for index in np.unique(np.linspace(0, len(found) - 1, RUPTURES_A_JOB).astype(int))]


def _on_sections(path: Path) -> list[Any]:
    """Ruptures of the first one, two and more sections of a file."""
    from openquake.hazardlib import geo, nrml, sourceconverter

    model = nrml.to_python(str(path), sourceconverter.SourceConverter(rupture_mesh_spacing=2))
    sections = list(model.sections.values())
    return [_rupture(geo.MultiSurface(sections[:count])) for count in range(1, len(sections) + 1)]


def _rupture(surface: Any) -> Any:
    from openquake.hazardlib.source.rupture import BaseRupture

    return BaseRupture(7.5, 90, "*", surface.get_middle_point(), surface)


def _kite(trace_km: Floats, breadth_km: float, bottom_km: float) -> Any:
    """A surface that dips to the right of its trace."""
    from openquake.hazardlib import geo

    direction = np.gradient(trace_km, axis=0)
    right = direction[:, ::-1] * [1, -1] / np.hypot(*direction.T)[:, None]
    down = np.linspace(0, 1, 9)[:, None]
    lon, lat = degrees_at(175, -40, trace_km + down[..., None] * breadth_km * right)
    return geo.KiteSurface(geo.RectangularMesh(lon, lat, down * bottom_km + 0 * lon))


def _invented() -> Iterator[tuple[str, list[Any]]]:
    """Harder shapes than the engine's examples have."""
    from openquake.hazardlib import geo

    arcs = [600 * heading(np.linspace(0, np.degrees(km / 600), 60)) for km in (150, 300, 600, 1000)]
    yield "invented: subduction arcs of 150 to 1,000 km", [_rupture(_kite(arc, 120, 40)) for arc in arcs]
    rng = np.random.default_rng(1)
    ruptures = []
    for count in range(2, 27):
        sections = []
        starts = [np.zeros(2)]
        for _ in range(count):  # each steps over by about 3 km, and one in seven branches off
            start = starts[-2 if len(starts) > 1 and rng.random() < 1 / 7 else -1] + rng.normal(0, 2, 2)
            trace = start + np.linspace(0, 15, 6)[:, None] * heading(rng.normal(40, 25))
            sections.append(_kite(trace, 5, 14))
            starts.append(trace[-1])
        ruptures.append(_rupture(geo.MultiSurface(sections)))
    yield "invented: 2 to 26 crooked sections of 15 km", ruptures


def _cases() -> Iterator[tuple[str, list[Any]]]:
    import openquake.qa_tests_data

    demos = Path(sys.prefix, "demos", "hazard")
    for name, demo in DEMOS.items():
        yield name, _ruptures_in(demos / f"{demo}ClassicalPSHA" / "job.ini")
    for name, (case, code) in QA_JOBS.items():
        yield (
            name,
            _ruptures_in(
                Path(openquake.qa_tests_data.__file__).parent / "classical" / case / "job.ini", code
            ),
        )
    sections = Path(openquake.qa_tests_data.__file__).parent / "classical/case_75/ruptures_0_sections.xml"
    yield "multi-fault", _on_sections(sections)
    yield "the dam's fault", _ruptures_in(DATA.parent / "jobs" / "dam" / "job.ini", b"S")
    yield from _invented()


def _true_clouds(section: Any, projection: Projection, samples: int) -> tuple[Cloud, Cloud]:
    """Points along a section's middle row and over its area. A gridded one has only its points, for both."""
    mesh = section.mesh
    known = np.isfinite(mesh.lons)
    nodes = np.full((*mesh.lons.shape, 3), np.nan)
    nodes[known] = np.column_stack([projection.to_km(mesh.lons[known], mesh.lats[known]), mesh.depths[known]])
    if type(section).__name__ == "GriddedSurface":
        points = nodes[known][:, :2]
        step = -(-len(points) // (12 * samples))
        cloud = points[np.random.default_rng(0).permutation(len(points))[::step]]
        return (cloud, np.full(len(cloud), float(step))), (cloud, np.full(len(cloud), float(step)))
    if nodes.ndim == 2:
        nodes = nodes.reshape(2, 2, 3)

    def resampled(grid: Floats, rows: int) -> Floats:
        at = np.meshgrid(
            np.linspace(0, len(grid) - 1, rows), np.linspace(0, grid.shape[1] - 1, samples + 1), indexing="ij"
        )
        return np.stack(
            [map_coordinates(grid[..., axis], at, order=1, mode="nearest") for axis in range(3)], -1
        )

    [line] = resampled(np.nanmean(nodes[:, np.isfinite(nodes).any(axis=(0, 2))], axis=0)[None], 1)[..., :2]
    fine = resampled(nodes, 13)
    sides = np.cross(fine[1:, 1:] - fine[:-1, :-1], fine[1:, :-1] - fine[:-1, 1:])
    areas = np.linalg.norm(sides, axis=-1).ravel()
    centres = ((fine[1:, 1:] + fine[:-1, :-1]) / 2).reshape(-1, 3)[:, :2]
    on_line = (line[1:] + line[:-1]) / 2, np.hypot(*np.diff(line, axis=0).T)
    return on_line, (centres[np.isfinite(areas)], areas[np.isfinite(areas)])


def _error(first: Cloud, second: Cloud) -> float:
    points = np.vstack([first[0], second[0]])
    weights = np.concatenate([first[1] / first[1].sum(), -second[1] / second[1].sum()])
    return float(np.sqrt(max(weights @ np.exp(-cdist(points, points) / LENGTH_KM) @ weights, 0)))


def _on_grid(cloud: Cloud) -> Cloud:
    """The same weights at the corners of the grid."""
    points, weights = cloud
    corners = (points[:, None] // GRID_KM + [[0, 0], [0, 1], [1, 0], [1, 1]]) * GRID_KM
    shares = weights[:, None] * (1 - np.abs(corners - points[:, None]) / GRID_KM).prod(axis=2)
    distinct, index = np.unique(corners.reshape(-1, 2), axis=0, return_inverse=True)
    return distinct, np.bincount(index.ravel(), shares.ravel()).astype(float)


def _along_pieces(values: Floats, projection: Projection) -> Cloud:
    east, north, strike, length_km, share = values[3:].reshape(-1, 5).T
    steps = (np.arange(500)[:, None] + 0.5) / 500 - 0.5
    offsets_km = np.column_stack([east, north]) + (steps * length_km)[..., None] * heading(strike)
    return projection.to_km(*degrees_at(values[0], values[1], offsets_km.reshape(-1, 2))), np.tile(share, 500)


def _errors(rupture: Any) -> list[float]:
    """That of the pieces alone, ours against the line and the area, then the epicentre's against the area."""
    from oq_ngmm.engine.plugin.rupture_contexts import described

    place = rupture.hypocenter.x, rupture.hypocenter.y
    projection = Projection.centred_on(*place)
    columns = dict(zip(map(column_of, RUPTURE_PARAMETERS), described(rupture)[:, None], strict=True))
    shares = ruptures_of(Scenarios(columns, projection)).shares
    ours = shares.nodes.points, shares.matrix.toarray()[0]
    sections = getattr(rupture.surface, "surfaces", [rupture.surface])
    clouds = [_true_clouds(section, projection, max(200 // len(sections), 8)) for section in sections]
    line, area = (
        (np.vstack([each[0] for each in kind]), np.concatenate([each[1] for each in kind]))
        for kind in zip(*clouds, strict=True)
    )
    of_pieces = _error(_on_grid(_along_pieces(described(rupture), projection)), _on_grid(line))
    return [
        of_pieces,
        _error(ours, line),
        _error(ours, area),
        _error((projection.to_km(*place), np.ones(1)), area),
    ]


def errors() -> None:
    print_header(
        "source: median (worst)",
        "ruptures",
        "the pieces alone",
        "against the line",
        "against the area",
        "epicentre against the area",
    )
    for name, ruptures in _cases():
        found = np.array([_errors(rupture) for rupture in ruptures])
        print_row(name, len(found), *(f"{np.median(each):.3f} ({each.max():.3f})" for each in found.T))


def times() -> None:
    """The processor's time for the site study's contexts, as `oq run` and as `hazard` make them, and its shares."""
    from openquake.commonlib import readinput
    from openquake.hazardlib import contexts, valid

    from oq_ngmm.engine.jobs.point_contexts import SourceContexts

    sources, job = _sources(DATA.parent / "jobs" / "site_study" / "job.ini")
    sources = [part for source in sources for part in (source if source.code == b"A" else [source])]
    sites = readinput.get_site_collection(job)
    ways: dict[tuple[str, str], Any] = {}
    for kind, more in (("without", ()), ("with", RUPTURE_PARAMETERS)):
        gsim = valid.gsim("CampbellBozorgnia2014")
        gsim.REQUIRES_RUPTURE_PARAMETERS = gsim.REQUIRES_RUPTURE_PARAMETERS | {"hypo_lon", "hypo_lat", *more}
        maker = contexts.ContextMaker(sources[0].tectonic_region_type, [gsim], job)
        ways["oq run", kind] = partial(contexts_of, maker)
        ways["hazard", kind] = SourceContexts(maker)
    for make, source in product(ways.values(), (sources[0], sources[-1])):  # numba loads its code
        list(make(source, sites))
    seconds = dict.fromkeys(ways, 0.0)
    blocks = []
    for source, (way, make) in product(
        sources, ways.items()
    ):  # in turn, so that a busy machine slows all alike
        start = time.process_time()
        made = list(make(source, sites))
        seconds[way] += time.process_time() - start
        if way == ("hazard", "with"):
            blocks += made
    print_header("contexts for", "without ruptures, s", "with them, s")
    for command in ("oq run", "hazard"):
        print_row(command, f"{seconds[command, 'without']:.1f}", f"{seconds[command, 'with']:.1f}")
    ctx = np.concatenate(blocks)
    columns = {column_of(name): ctx[name] for name in RUPTURE_PARAMETERS}
    scenarios = Scenarios(columns, Projection.centred_on(sites.lons, sites.lats))
    ruptures_of(scenarios)
    start = time.process_time()
    matrix = ruptures_of(scenarios).shares.matrix
    print(
        f"\n{matrix.shape[0]:,} ruptures on {matrix.shape[1]:,} points, with {matrix.nnz:,} shares, "
        f"in {time.process_time() - start:.2f} s."
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home, private_engine(Path(home)):
        for word, part in {"errors": errors, "time": times}.items():
            if word in sys.argv or len(sys.argv) == 1:
                part()
