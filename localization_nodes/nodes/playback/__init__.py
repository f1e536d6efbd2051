"""Playing a recording or a simulation in place of drivers."""
