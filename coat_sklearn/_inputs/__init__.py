"""Frames and arrays become checked pairs and typed covariates, once."""
