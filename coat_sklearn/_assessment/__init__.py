"""How sure a tree is: resampling, cut intervals, calibration and validation."""
