<?xml version="1.0" encoding="UTF-8"?>

<!-- generated on 2026-12-24T11:01:15.151513+00:00 by Eclipse SUMO sumo 1.29.0
<sumoConfiguration xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="http://sumo.dlr.de/xsd/sumoConfiguration.xsd">

    <input>
        <net-file value="grid.net.xml"/>
        <route-files value="town.rou.xml"/>
    </input>

    <output>
        <fcd-output value="fcd.xml"/>
    </output>

    <time>
        <end value="20"/>
    </time>

    <report>
        <no-step-log value="true"/>
    </report>

</sumoConfiguration>
-->

<fcd-export xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="http://sumo.dlr.de/xsd/fcd_file.xsd">
    <timestep time="0.00"/>
    <timestep time="1.00"/>
    <timestep time="2.00">
        <vehicle id="0" x="10.30" y="-1.60" angle="90.00" type="car" speed="7.20" pos="5.10" lane="A0B0_1" slope="0.00"/>
    </timestep>
    <timestep time="3.00">
        <vehicle id="0" x="17.50" y="-1.60" angle="90.00" type="car" speed="7.20" pos="12.30" lane="A0B0_1" slope="0.00"/>
        <person id="0" x="5.20" y="35.20" angle="90.00" type="DEFAULT_PEDTYPE" speed="0.00" pos="0.00" edge="A1B1" slope="0.00"/>
    </timestep>
    <timestep time="4.00">
        <vehicle id="0" x="20.20" y="-1.60" angle="90.00" type="car" speed="2.70" pos="15.00" lane="A0B0_1" slope="0.00"/>
        <person id="0" x="6.27" y="35.20" angle="90.00" type="DEFAULT_PEDTYPE" speed="1.07" pos="1.07" edge="A1B1" slope="0.00"/>
        <person id="rider" x="35.20" y="27.80" angle="180.00" type="DEFAULT_PEDTYPE" speed="0.00" pos="5.00" edge="B1B0" slope="0.00"/>
    </timestep>
    <timestep time="5.00">
        <vehicle id="0" x="20.20" y="-1.60" angle="90.00" type="car" speed="0.00" pos="15.00" lane="A0B0_1" slope="0.00"/>
        <vehicle id="bus" x="38.40" y="27.70" angle="180.00" type="car" speed="5.70" pos="5.10" lane="B1B0_1" slope="0.00"/>
        <person id="0" x="7.39" y="35.20" angle="90.00" type="DEFAULT_PEDTYPE" speed="1.12" pos="2.19" edge="A1B1" slope="0.00"/>
        <person id="rider" x="35.20" y="26.41" angle="180.00" type="DEFAULT_PEDTYPE" speed="1.39" pos="6.39" edge="B1B0" slope="0.00"/>
    </timestep>
    <timestep time="6.00">
        <vehicle id="bus" x="38.40" y="22.00" angle="180.00" type="car" speed="5.70" pos="10.80" lane="B1B0_1" slope="0.00"/>
        <person id="0" x="8.56" y="35.20" angle="90.00" type="DEFAULT_PEDTYPE" speed="1.18" pos="3.36" edge="A1B1" slope="0.00"/>
        <person id="rider" x="35.20" y="25.17" angle="180.00" type="DEFAULT_PEDTYPE" speed="1.24" pos="7.63" edge="B1B0" slope="0.00"/>
        <container id="box" x="4.20" y="6.20" angle="270.00" type="DEFAULT_CONTAINERTYPE" speed="1.39" pos="1.00" edge="A0A1" slope="0.00"/>
    </timestep>
    <timestep time="7.00">
        <vehicle id="bus" x="38.40" y="20.80" angle="180.00" type="car" speed="1.20" pos="12.00" lane="B1B0_1" slope="0.00"/>
        <person id="0" x="9.86" y="35.20" angle="90.00" type="DEFAULT_PEDTYPE" speed="1.29" pos="4.66" edge="A1B1" slope="0.00"/>
        <person id="rider" x="32.80" y="24.80" angle="90.00" type="DEFAULT_PEDTYPE" speed="0.00" pos="8.00" edge="B1B0" slope="0.00"/>
        <container id="box" x="4.20" y="7.59" angle="270.00" type="DEFAULT_CONTAINERTYPE" speed="1.39" pos="2.39" edge="A0A1" slope="0.00"/>
    </timestep>
    <timestep time="8.00">
        <vehicle id="bus" x="38.40" y="20.80" angle="180.00" type="car" speed="0.00" pos="12.00" lane="B1B0_1" slope="0.00"/>
        <person id="rider" x="38.40" y="20.80" angle="180.00" type="DEFAULT_PEDTYPE" speed="0.00" pos="12.00" edge="B1B0" slope="0.00"/>
        <person id="0" x="11.09" y="35.20" angle="90.00" type="DEFAULT_PEDTYPE" speed="1.24" pos="5.89" edge="A1B1" slope="0.00"/>
        <container id="box" x="4.20" y="8.98" angle="270.00" type="DEFAULT_CONTAINERTYPE" speed="1.39" pos="3.78" edge="A0A1" slope="0.00"/>
    </timestep>
    <timestep time="9.00">
        <vehicle id="bus" x="38.40" y="20.80" angle="180.00" type="car" speed="0.00" pos="12.00" lane="B1B0_1" slope="0.00"/>
        <person id="rider" x="38.40" y="20.80" angle="180.00" type="DEFAULT_PEDTYPE" speed="0.00" pos="12.00" edge="B1B0" slope="0.00"/>
    </timestep>
    <timestep time="10.00">
        <vehicle id="0" x="81.60" y="10.20" angle="0.00" type="car" speed="13.89" pos="5.00" lane="C0C1_1" slope="0.00"/>
        <vehicle id="bus" x="38.40" y="18.20" angle="180.00" type="car" speed="2.60" pos="14.60" lane="B1B0_1" slope="0.00"/>
        <person id="rider" x="38.40" y="18.20" angle="180.00" type="DEFAULT_PEDTYPE" speed="2.60" pos="14.60" edge="B1B0" slope="0.00"/>
    </timestep>
    <timestep time="11.00">
        <vehicle id="0" x="81.60" y="24.75" angle="0.00" type="car" speed="14.55" pos="19.55" lane="C0C1_1" slope="0.00"/>
        <vehicle id="bus" x="38.40" y="13.00" angle="180.00" type="car" speed="5.20" pos="19.80" lane="B1B0_1" slope="0.00"/>
        <person id="rider" x="38.40" y="13.00" angle="180.00" type="DEFAULT_PEDTYPE" speed="5.20" pos="19.80" edge="B1B0" slope="0.00"/>
    </timestep>
    <timestep time="12.00">
        <vehicle id="0" x="81.60" y="34.80" angle="0.00" type="car" speed="10.05" pos="29.60" lane="C0C1_1" slope="0.00"/>
        <vehicle id="bus" x="38.40" y="7.90" angle="180.00" type="car" speed="5.10" pos="24.90" lane="B1B0_1" slope="0.00"/>
        <person id="rider" x="38.40" y="7.90" angle="180.00" type="DEFAULT_PEDTYPE" speed="5.10" pos="24.90" edge="B1B0" slope="0.00"/>
    </timestep>
    <timestep time="13.00">
        <vehicle id="0" x="78.15" y="40.94" angle="319.72" type="car" speed="7.53" pos="7.53" lane=":C1_0_0" slope="0.00"/>
        <vehicle id="bus" x="35.43" y="2.06" angle="216.14" type="car" speed="7.05" pos="6.35" lane=":B0_0_0" slope="0.00"/>
        <person id="rider" x="35.43" y="2.06" angle="216.14" type="DEFAULT_PEDTYPE" speed="7.05" pos="6.35" edge=":B0_0" slope="0.00"/>
    </timestep>
    <timestep time="14.00">
        <vehicle id="0" x="70.72" y="41.60" angle="271.51" type="car" speed="7.53" pos="4.08" lane="C1B1_1" slope="0.00"/>
        <vehicle id="bus" x="28.43" y="1.60" angle="268.97" type="car" speed="7.05" pos="4.37" lane="B0A0_1" slope="0.00"/>
        <person id="rider" x="28.43" y="1.60" angle="268.97" type="DEFAULT_PEDTYPE" speed="7.05" pos="4.37" edge="B0A0" slope="0.00"/>
    </timestep>
    <timestep time="15.00">
        <vehicle id="0" x="60.59" y="41.60" angle="270.00" type="car" speed="10.13" pos="14.21" lane="C1B1_1" slope="0.00"/>
        <vehicle id="bus" x="20.87" y="1.60" angle="270.00" type="car" speed="7.57" pos="11.93" lane="B0A0_1" slope="0.00"/>
        <person id="rider" x="20.87" y="1.60" angle="270.00" type="DEFAULT_PEDTYPE" speed="7.57" pos="11.93" edge="B0A0" slope="0.00"/>
    </timestep>
    <timestep time="16.00">
        <vehicle id="0" x="47.87" y="41.60" angle="270.00" type="car" speed="12.73" pos="26.93" lane="C1B1_1" slope="0.00"/>
        <vehicle id="bus" x="17.80" y="1.60" angle="270.00" type="car" speed="3.07" pos="15.00" lane="B0A0_1" slope="0.00"/>
        <person id="rider" x="17.80" y="1.60" angle="270.00" type="DEFAULT_PEDTYPE" speed="3.07" pos="15.00" edge="B0A0" slope="0.00"/>
    </timestep>
    <timestep time="17.00">
        <vehicle id="bus" x="17.80" y="1.60" angle="270.00" type="car" speed="0.00" pos="15.00" lane="B0A0_1" slope="0.00"/>
        <person id="rider" x="17.80" y="4.80" angle="270.00" type="DEFAULT_PEDTYPE" speed="0.00" pos="15.00" edge="B0A0" slope="0.00"/>
    </timestep>
    <timestep time="18.00">
        <vehicle id="bus" x="15.20" y="1.60" angle="270.00" type="car" speed="2.60" pos="17.60" lane="B0A0_1" slope="0.00"/>
        <person id="rider" x="16.61" y="4.80" angle="270.00" type="DEFAULT_PEDTYPE" speed="1.19" pos="16.19" edge="B0A0" slope="0.00"/>
    </timestep>
    <timestep time="19.00">
        <vehicle id="bus" x="10.00" y="1.60" angle="270.00" type="car" speed="5.20" pos="22.80" lane="B0A0_1" slope="0.00"/>
        <vehicle id="late" x="-1.60" y="29.70" angle="180.00" type="car" speed="13.89" pos="5.10" lane="A1A0_1" slope="0.00"/>
        <person id="rider" x="15.20" y="4.80" angle="270.00" type="DEFAULT_PEDTYPE" speed="1.40" pos="17.60" edge="B0A0" slope="0.00"/>
    </timestep>
</fcd-export>
