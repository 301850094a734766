$node_(0) set X_ 10.3
$node_(0) set Y_ -1.6
$node_(0) set Z_ 0
$ns_ at 2.0 "$node_(0) setdest 10.3 -1.6 7.20"
$ns_ at 3.0 "$node_(0) setdest 17.5 -1.6 7.20"
$ns_ at 4.0 "$node_(0) setdest 20.2 -1.6 2.70"
$ns_ at 5.0 "$node_(0) setdest 20.2 -1.6 0.00"
$node_(1) set X_ 38.4
$node_(1) set Y_ 27.7
$node_(1) set Z_ 0
$ns_ at 5.0 "$node_(1) setdest 38.4 27.7 5.70"
$ns_ at 6.0 "$node_(1) setdest 38.4 22.0 5.70"
$ns_ at 7.0 "$node_(1) setdest 38.4 20.8 1.20"
$ns_ at 8.0 "$node_(1) setdest 38.4 20.8 0.00"
$ns_ at 9.0 "$node_(1) setdest 38.4 20.8 0.00"
$ns_ at 10.0 "$node_(1) setdest 38.4 18.2 2.60"
$ns_ at 11.0 "$node_(1) setdest 38.4 13.0 5.20"
$ns_ at 12.0 "$node_(1) setdest 38.4 7.9 5.10"
$ns_ at 13.0 "$node_(1) setdest 35.43 2.06 7.05"
$ns_ at 14.0 "$node_(1) setdest 28.43 1.6 7.05"
$ns_ at 15.0 "$node_(1) setdest 20.87 1.6 7.57"
$ns_ at 16.0 "$node_(1) setdest 17.8 1.6 3.07"
$ns_ at 17.0 "$node_(1) setdest 17.8 1.6 0.00"
$ns_ at 18.0 "$node_(1) setdest 15.2 1.6 2.60"
$ns_ at 19.0 "$node_(1) setdest 10.0 1.6 5.20"
$node_(2) set X_ -1.6
$node_(2) set Y_ 29.7
$node_(2) set Z_ 0
$ns_ at 19.0 "$node_(2) setdest -1.6 29.7 13.89"
