<?xml version="1.0" encoding="utf-8"?>
<nrml xmlns="http://openquake.org/xmlns/nrml/0.5" xmlns:gml="http://www.opengis.net/gml">
  <simpleFaultRupture>
    <magnitude>6.7</magnitude>
    <rake>130</rake>
    <hypocenter lon="-118.3" lat="34.36" depth="9"/>
    <simpleFaultGeometry>
      <gml:LineString><gml:posList>-118.2 34.3 -118.55 34.385</gml:posList></gml:LineString>
      <dip>65</dip>
      <upperSeismoDepth>0</upperSeismoDepth>
      <lowerSeismoDepth>15</lowerSeismoDepth>
    </simpleFaultGeometry>
  </simpleFaultRupture>
</nrml>
