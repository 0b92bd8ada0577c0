<?xml version="1.0" encoding="utf-8"?>
<nrml xmlns="http://openquake.org/xmlns/nrml/0.5" xmlns:gml="http://www.opengis.net/gml">
<sourceModel name="invented">
<sourceGroup tectonicRegion="Active Shallow Crust">
<areaSource id="crust" name="crust">
  <areaGeometry>
    <gml:Polygon><gml:exterior><gml:LinearRing>
      <gml:posList>173.6 -41.6 175.3 -40.4 175.9 -41.1 174.3 -42.2</gml:posList>
    </gml:LinearRing></gml:exterior></gml:Polygon>
    <upperSeismoDepth>0</upperSeismoDepth><lowerSeismoDepth>20</lowerSeismoDepth>
  </areaGeometry>
  <magScaleRel>WC1994</magScaleRel><ruptAspectRatio>1.5</ruptAspectRatio>
  <truncGutenbergRichterMFD aValue="4.4" bValue="1.0" minMag="5.0" maxMag="7.0"/>
  <nodalPlaneDist><nodalPlane probability="1" strike="45" dip="70" rake="160"/></nodalPlaneDist>
  <hypoDepthDist><hypoDepth probability="1" depth="10"/></hypoDepthDist>
</areaSource>
<simpleFaultSource id="fault" name="fault">
  <simpleFaultGeometry>
    <gml:LineString><gml:posList>174.55 -41.35 175.15 -40.95</gml:posList></gml:LineString>
    <dip>80</dip><upperSeismoDepth>0</upperSeismoDepth><lowerSeismoDepth>18</lowerSeismoDepth>
  </simpleFaultGeometry>
  <magScaleRel>WC1994</magScaleRel><ruptAspectRatio>2</ruptAspectRatio>
  <incrementalMFD minMag="7.0" binWidth="0.4"><occurRates>0.001 0.0008</occurRates></incrementalMFD>
  <rake>180</rake>
</simpleFaultSource>
</sourceGroup>
<sourceGroup tectonicRegion="Subduction Interface">
<simpleFaultSource id="interface" name="interface">
  <simpleFaultGeometry>
    <gml:LineString><gml:posList>177.2 -41.0 175.4 -42.5</gml:posList></gml:LineString>
    <dip>12</dip><upperSeismoDepth>10</upperSeismoDepth><lowerSeismoDepth>35</lowerSeismoDepth>
  </simpleFaultGeometry>
  <magScaleRel>StrasserInterface</magScaleRel><ruptAspectRatio>2</ruptAspectRatio>
  <incrementalMFD minMag="7.6" binWidth="0.4"><occurRates>0.002 0.001 0.0005</occurRates></incrementalMFD>
  <rake>90</rake>
</simpleFaultSource>
</sourceGroup>
<sourceGroup tectonicRegion="Subduction IntraSlab">
<areaSource id="slab" name="slab">
  <areaGeometry>
    <gml:Polygon><gml:exterior><gml:LinearRing>
      <gml:posList>173.2 -41.2 174.9 -40.0 175.5 -40.6 173.9 -41.8</gml:posList>
    </gml:LinearRing></gml:exterior></gml:Polygon>
    <upperSeismoDepth>35</upperSeismoDepth><lowerSeismoDepth>90</lowerSeismoDepth>
  </areaGeometry>
  <magScaleRel>StrasserIntraslab</magScaleRel><ruptAspectRatio>1.5</ruptAspectRatio>
  <truncGutenbergRichterMFD aValue="4.2" bValue="1.0" minMag="5.0" maxMag="7.2"/>
  <nodalPlaneDist><nodalPlane probability="1" strike="45" dip="60" rake="-90"/></nodalPlaneDist>
  <hypoDepthDist><hypoDepth probability="1" depth="55"/></hypoDepthDist>
</areaSource>
</sourceGroup>
</sourceModel></nrml>
