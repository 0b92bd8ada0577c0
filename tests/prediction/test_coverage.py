"""A model that is averaged along the rupture judges depth by the rupture's middle."""

import numpy as np
import pandas as pd
import pytest

from support import synthetic
from support.engine import small_job
from support.site_studies import study


def test_predict_judges_the_middle_of_a_rupture_and_not_its_hypocentre(full_model):
    """The records are points, from 3 to 18 km deep. The planes' middles are at 10 and at 30 km."""
    row = synthetic.scenario((-118.25, 34.05), (-118.0, 34.2), mag=5.0)
    planes = {"Ztor": [0, 15, np.nan, np.nan], "width": [40, 30, np.nan, np.nan], "dip": [30, 90, 90, 90]}
    table = pd.DataFrame([row] * 4).assign(Zhyp=[19.9, 16, 30, 10], **planes)
    too_deep = f"Zmid above {full_model.records.Zmid.max():.4g} km"
    found = full_model.predict(table, "SA(0.2)", medians=False).outside
    assert found.tolist() == ["", too_deep, too_deep, ""]


SOURCE = """<nrml xmlns="http://openquake.org/xmlns/nrml/0.5" xmlns:gml="http://www.opengis.net/gml">
<sourceModel name="one"><sourceGroup tectonicRegion="Active Shallow Crust"><pointSource id="1" name="1">
<pointGeometry><gml:Point><gml:pos>-118.0 34.2</gml:pos></gml:Point>
<upperSeismoDepth>{top}</upperSeismoDepth><lowerSeismoDepth>{bottom}</lowerSeismoDepth></pointGeometry>
<magScaleRel>WC1994</magScaleRel><ruptAspectRatio>0.2</ruptAspectRatio>
<arbitraryMFD><occurRates>0.1</occurRates><magnitudes>5.5</magnitudes></arbitraryMFD>
<nodalPlaneDist><nodalPlane probability="1" strike="0" dip="90" rake="0"/></nodalPlaneDist>
<hypoDepthDist><hypoDepth probability="1" depth="{hypocentre}"/></hypoDepthDist>
</pointSource></sourceGroup></sourceModel></nrml>"""


@pytest.mark.engine
@pytest.mark.parametrize(("top", "bottom", "hypocentre", "share"), [(9, 21, 20.5, 0), (16, 28, 16.5, 1)])
def test_hazard_judges_it_too(full_bundle, tmp_path, top, bottom, hypocentre, share):
    """The rupture is about as wide as its layer, so its middle is at 15 or at 22 km."""
    job = small_job(tmp_path / "job", full_bundle)
    (job.parent / "sources.xml").write_text(SOURCE.format(top=top, bottom=bottom, hypocentre=hypocentre))
    shares = study(job, 1).coverage["outside_share"].dropna()
    assert len(shares) and (shares == share).all()
