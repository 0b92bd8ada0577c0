<?xml version="1.0" encoding="utf-8"?>
<nrml xmlns="http://openquake.org/xmlns/nrml/0.5" xmlns:gml="http://www.opengis.net/gml">
  <sourceModel name="Invented for the demo">
    <sourceGroup name="all" tectonicRegion="Active Shallow Crust">
      <areaSource id="zone" name="Distributed seismicity">
        <areaGeometry>
          <gml:Polygon><gml:exterior><gml:LinearRing>
            <gml:posList>-119.3 33.3 -117.3 33.1 -117.1 34.8 -119.2 35.0</gml:posList>
          </gml:LinearRing></gml:exterior></gml:Polygon>
          <upperSeismoDepth>1</upperSeismoDepth>
          <lowerSeismoDepth>16</lowerSeismoDepth>
        </areaGeometry>
        <magScaleRel>WC1994</magScaleRel>
        <ruptAspectRatio>1.4</ruptAspectRatio>
        <truncGutenbergRichterMFD aValue="3.9" bValue="0.95" minMag="5.0" maxMag="7.0"/>
        <nodalPlaneDist>
          <nodalPlane probability="0.5" strike="140" dip="85" rake="170"/>
          <nodalPlane probability="0.5" strike="95" dip="40" rake="80"/>
        </nodalPlaneDist>
        <hypoDepthDist><hypoDepth probability="1.0" depth="8"/></hypoDepthDist>
      </areaSource>
      <simpleFaultSource id="fault" name="Oblique fault">
        <simpleFaultGeometry>
          <gml:LineString><gml:posList>-117.8 34.05 -118.2 34.3 -118.7 34.42</gml:posList></gml:LineString>
          <dip>65</dip>
          <upperSeismoDepth>0</upperSeismoDepth>
          <lowerSeismoDepth>15</lowerSeismoDepth>
        </simpleFaultGeometry>
        <magScaleRel>WC1994</magScaleRel>
        <ruptAspectRatio>2</ruptAspectRatio>
        <truncGutenbergRichterMFD aValue="3.2" bValue="0.9" minMag="6.2" maxMag="7.4"/>
        <rake>130</rake>
      </simpleFaultSource>
    </sourceGroup>
  </sourceModel>
</nrml>
