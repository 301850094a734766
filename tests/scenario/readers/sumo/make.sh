#!/bin/sh
# Writes this folder's files with SUMO 1.29.0: pip install eclipse-sumo, and set SUMO_HOME.
set -e
netgenerate --grid --grid.x-number 3 --grid.y-number 2 --grid.length 40 --sidewalks.guess -o grid.net.xml
run="sumo -n grid.net.xml -r town.rou.xml -e 20 --no-step-log"
$run --fcd-output fcd.xml
$run --fcd-output fcd.csv
$run --fcd-output fcd.parquet
$run --fcd-output plain-clock.csv --output.column-header plain --human-readable-time
$run --fcd-output tagged.csv --fcd-output.attributes x,y,tag
$run --fcd-output untagged.csv --fcd-output.attributes x,y
$run --fcd-output one-car.csv --fcd-output.skip-empty --device.fcd.explicit 0 --person-device.fcd.probability 0
python "$SUMO_HOME/tools/xml/xml2csv.py" fcd.xml -o xml2csv.csv
python "$SUMO_HOME/tools/traceExporter.py" --fcd-input fcd.xml --ns2mobility-output ns2.tcl
rm grid.net.xml
