"""One grower, the flat fitted tree, its rules, and its stored form."""
