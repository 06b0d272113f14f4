"""One file for each mixing law, or for a family that shares its formulas."""
