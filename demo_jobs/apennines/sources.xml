<nrml xmlns="http://openquake.org/xmlns/nrml/0.5" xmlns:gml="http://www.opengis.net/gml">
<sourceModel name="invented"><sourceGroup tectonicRegion="Active Shallow Crust">
<areaSource id="zone" name="zone">
  <areaGeometry>
    <gml:Polygon><gml:exterior><gml:LinearRing>
      <gml:posList>12.7 42.9 13.3 43.1 14.2 41.9 13.6 41.7</gml:posList>
    </gml:LinearRing></gml:exterior></gml:Polygon>
    <upperSeismoDepth>0</upperSeismoDepth><lowerSeismoDepth>15</lowerSeismoDepth>
  </areaGeometry>
  <magScaleRel>WC1994</magScaleRel><ruptAspectRatio>1.5</ruptAspectRatio>
  <truncGutenbergRichterMFD aValue="4.2" bValue="1.0" minMag="5.0" maxMag="7.0"/>
  <nodalPlaneDist><nodalPlane probability="1" strike="140" dip="50" rake="-90"/></nodalPlaneDist>
  <hypoDepthDist><hypoDepth probability="1" depth="9"/></hypoDepthDist>
</areaSource>
</sourceGroup></sourceModel></nrml>
