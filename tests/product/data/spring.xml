<?xml version="1.0" encoding="iso-8859-1"?>
<sspaceex xmlns="http://www-verimag.imag.fr/xml-namespaces/sspaceex" version="0.2" math="SpaceEx">
  <component id="mass">
    <note>A damped spring that stiffens.</note>
    <param name="p" type="real" local="false" d1="1" d2="1" dynamics="any" />
    <param name="q" type="real" local="false" d1="1" d2="1" dynamics="any" />
    <param name="stiffness" type="real" local="false" d1="1" d2="1" dynamics="const" />
    <param name="friction" type="real" local="false" d1="1" d2="1" dynamics="const" />
    <param name="tick" type="label" local="false" />
    <location id="1" name="swinging">
      <flow>p' == q &amp;
        q' == -stiffness*p - 0.1*p^3 + friction*q</flow>
    </location>
  </component>
  <component id="clock">
    <param name="c" type="real" local="false" d1="1" d2="1" dynamics="any" />
    <param name="end" type="real" local="false" d1="1" d2="1" dynamics="const" />
    <location id="1" name="ticking">
      <invariant>0 &lt;= c &lt;= end</invariant>
      <flow>c' == 1</flow>
    </location>
  </component>
  <component id="rig">
    <param name="x" type="real" local="false" d1="1" d2="1" dynamics="any" controlled="true" />
    <param name="v" type="real" local="false" d1="1" d2="1" dynamics="any" controlled="true" />
    <param name="t" type="real" local="false" d1="1" d2="1" dynamics="any" controlled="true" />
    <param name="k" type="real" local="false" d1="1" d2="1" dynamics="const" controlled="true" />
    <param name="stop" type="real" local="false" d1="1" d2="1" dynamics="const" controlled="true" />
    <bind component="mass" as="mass_1">
      <map key="p">x</map>
      <map key="q">v</map>
      <map key="stiffness">k</map>
      <map key="friction">-0.5</map>
    </bind>
    <bind component="clock" as="clock_1">
      <map key="c">t</map>
      <map key="end">stop</map>
    </bind>
  </component>
</sspaceex>
