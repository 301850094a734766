<routes>
  <vType id="car" sigma="0"/>
  <vehicle id="0" type="car" depart="2"><route edges="A0B0 C0C1 C1B1"/><stop edge="A0B0" endPos="15" duration="1" jump="4"/></vehicle>
  <person id="0" depart="3"><walk edges="A1B1" arrivalPos="6"/></person>
  <person id="rider" depart="4" departPos="5"><walk edges="B1B0" arrivalPos="8"/><ride from="B1B0" to="B0A0" lines="bus"/><walk edges="B0A0" arrivalPos="20"/></person>
  <vehicle id="bus" type="car" depart="5"><route edges="B1B0 B0A0"/><stop edge="B1B0" endPos="12" duration="2"/><stop edge="B0A0" endPos="15" duration="1"/></vehicle>
  <container id="box" depart="6"><tranship edges="A0A1" departPos="1" arrivalPos="6"/></container>
  <vehicle id="late" type="car" depart="19"><route edges="A1A0"/></vehicle>
</routes>
