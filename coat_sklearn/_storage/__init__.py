"""The stored format, both ways, with its migrations."""
