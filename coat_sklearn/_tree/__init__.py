"""One grower, the flat fitted tree, and its rules."""
