"""The columns of a table get their roles: readings, covariates, identifiers."""
