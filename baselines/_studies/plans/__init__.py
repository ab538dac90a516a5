"""`cascade study`: solving and scoring a plan for each outage of one grid."""
