<?xml version="1.0" encoding="utf-8"?>
<nrml xmlns="http://openquake.org/xmlns/nrml/0.5">
  <exposureModel id="invented" category="buildings" taxonomySource="invented">
    <description>100 equal blocks of buildings, 3 km apart. Every other one is tall.</description>
    <conversions>
      <costTypes><costType name="structural" type="per_asset" unit="USD"/></costTypes>
    </conversions>
    <assets>exposure.csv</assets>
  </exposureModel>
</nrml>
