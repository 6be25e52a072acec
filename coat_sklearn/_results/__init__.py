"""The statistics of `_agreement` in words: tables, notes and checks."""
