"""An invented source of every type near Los Angeles, all in one tectonic region."""

from support.engine import edit_job, small_job

_NAMESPACES = 'xmlns="http://openquake.org/xmlns/nrml/0.5" xmlns:gml="http://www.opengis.net/gml"'
_DEPTHS = "<upperSeismoDepth>1</upperSeismoDepth><lowerSeismoDepth>14</lowerSeismoDepth>"
_SCALING = "<magScaleRel>WC1994</magScaleRel><ruptAspectRatio>1.5</ruptAspectRatio>"
_MFD = '<incrementalMFD minMag="6.2" binWidth="0.4"><occurRates>0.004 0.002</occurRates></incrementalMFD>'
_PLANES = (
    '<nodalPlaneDist><nodalPlane probability="1" strike="100" dip="60" rake="90"/></nodalPlaneDist>'
    '<hypoDepthDist><hypoDepth probability="1" depth="8"/></hypoDepthDist>'
)
_RAKE = "<rake>90</rake>"


def _line(points):
    return f"<gml:LineString><gml:posList>{points}</gml:posList></gml:LineString>"


def _simple(lat):
    trace = _line(f"-118.5 {lat} -118.1 {lat}")
    return f"<simpleFaultGeometry>{trace}<dip>60</dip>{_DEPTHS}</simpleFaultGeometry>"


def _complex(lat):
    top = _line(f"-118.5 {lat} 2 -118.1 {lat} 2")
    bottom = _line(f"-118.5 {lat - 0.1} 15 -118.1 {lat - 0.1} 15")
    edges = f"<faultTopEdge>{top}</faultTopEdge><faultBottomEdge>{bottom}</faultBottomEdge>"
    return f"<complexFaultGeometry>{edges}</complexFaultGeometry>"


def _kite(west, lat):
    profiles = (_line(f"{lon} {lat} 0 {lon} {lat - 0.1} 14") for lon in (west, west + 0.3))
    return f"<kiteSurface>{''.join(f'<profile>{each}</profile>' for each in profiles)}</kiteSurface>"


def _plane(lat):
    return (
        f'<planarSurface><topLeft lon="-118.4" lat="{lat}" depth="1"/><topRight lon="-118.2" lat="{lat}" depth="1"/>'
        f'<bottomLeft lon="-118.4" lat="{lat}" depth="12"/><bottomRight lon="-118.2" lat="{lat}" depth="12"/>'
        "</planarSurface>"
    )


def _rupture(tag, lat, surface):
    hypocentre = f'<hypocenter lon="-118.3" lat="{lat}" depth="7"/>'
    return f'<{tag} probs_occur="0.995 0.005"><magnitude>6.6</magnitude>{_RAKE}{hypocentre}{surface}</{tag}>'


def _point(lat, attributes=""):
    place = f"<gml:Point><gml:pos>-118.3 {lat}</gml:pos></gml:Point>"
    return (
        f"pointSource {attributes}",
        f"<pointGeometry>{place}{_DEPTHS}</pointGeometry>{_SCALING}{_MFD}{_PLANES}",
    )


def _characteristic(surface):
    return "characteristicFaultSource", f"{_MFD}{_RAKE}<surface>{surface}</surface>"


def _non_parametric(lat):
    ruptures = _rupture("singlePlaneRupture", lat, _plane(lat))
    return "nonParametricSeismicSource", ruptures + _rupture("multiPlanesRupture", lat, _kite(-118.4, lat))


def _multi_fault(*sections):
    ruptures = (
        f'<multiPlanesRupture probs_occur="0.996 0.004"><magnitude>6.8</magnitude><sectionIndexes indexes="{each}"/>'
        f"{_RAKE}</multiPlanesRupture>"
        for each in sections
    )
    return "multiFaultSource", "".join(ruptures)


_RING = "<gml:LinearRing><gml:posList>-118.7 33.6 -117.8 33.6 -117.8 34.4 -118.7 34.4</gml:posList></gml:LinearRing>"
_AREA = (
    f"<areaGeometry><gml:Polygon><gml:exterior>{_RING}</gml:exterior></gml:Polygon>{_DEPTHS}</areaGeometry>"
)
_POINTS = (
    f"<multiPointGeometry><gml:posList>-118.1 34.1 -118.4 33.9</gml:posList>{_DEPTHS}</multiPointGeometry>{_SCALING}"
    '<multiMFD kind="truncGutenbergRichterMFD" size="2"><min_mag>5.4</min_mag><max_mag>6.6</max_mag>'
    f"<a_val>3.3 3.4</a_val><b_val>1 1</b_val></multiMFD>{_PLANES}"
)
_NEGATIVE_BINOMIAL = 'tom="NegativeBinomialTOM" mu="0.01" alpha="1.5"'

GROUPS = {
    "multi-fault": ("", [_multi_fault("0", "0,1")]),
    "point": ("", [_point(34.15)]),
    "area": ("", [("areaSource", _AREA + _SCALING + _MFD + _PLANES)]),
    "multi-point": ("", [("multiPointSource", _POINTS)]),
    "simple fault": ("", [("simpleFaultSource", _simple(34.2) + _SCALING + _MFD + _RAKE)]),
    "complex fault": ("", [("complexFaultSource", _complex(34.25) + _SCALING + _MFD + _RAKE)]),
    "kite": ("", [("kiteFaultSource", _kite(-118.5, 33.95) + _SCALING + _MFD + _RAKE)]),
    "characteristic": ("", [_characteristic(each) for each in (_simple(33.9), _complex(34.3), _plane(34.1))]),
    "non-parametric": ("", [_non_parametric(34.2)]),
    "another multi-fault": ("", [_multi_fault("1", "1,2")]),
    "negative binomial": ("", [_point(33.95, _NEGATIVE_BINOMIAL)]),
    "exclusive sources": (
        'src_interdep="mutex" srcs_weights="0.7 0.3"',
        [_non_parametric(34.12), _non_parametric(33.9)],
    ),
    "cluster": (
        'cluster="true" tom="PoissonTOM" occurrence_rate="0.003"',
        [_non_parametric(34.22), _non_parametric(33.85)],
    ),
}
"""Each group's attributes, and the tag and content of each of its sources."""


def _write(path, content):
    path.write_text(f"<nrml {_NAMESPACES}>{content}</nrml>", "utf-8")


def mixed_job(folder, bundle, order, gsims=None, **parameters):
    """A job with a file for each of these `GROUPS`. The sources' ids are in that order too."""
    job = small_job(folder, bundle, gsims, **parameters)
    sections = (
        f'<section name="s" id="{number}">{_kite(-118.7 + 0.3 * number, 34.2)}</section>'
        for number in range(3)
    )
    _write(folder / "sections.xml", f'<geometryModel name="sections">{"".join(sections)}</geometryModel>')
    files = ["sections.xml"]
    for number, name in enumerate(order):
        attributes, sources = GROUPS[name]
        text = "".join(
            f'<{tag} id="s{number:02}:{index}" name="{name}">\n{content}</{tag.split()[0]}>'
            for index, (tag, content) in enumerate(sources)
        )
        group = f'<sourceGroup name="{name}" tectonicRegion="Active Shallow Crust" {attributes}>{text}</sourceGroup>'
        files.append(f"group{number:02}.xml")
        _write(
            folder / files[-1], f'<sourceModel name="{name}" investigation_time="1.0">{group}</sourceModel>'
        )
    tree = folder / "source_logic_tree.xml"
    tree.write_text(tree.read_text("utf-8").replace("sources.xml", " ".join(files)), "utf-8")
    (folder / "sources.xml").unlink()
    return edit_job(job, complex_fault_mesh_spacing=5)
