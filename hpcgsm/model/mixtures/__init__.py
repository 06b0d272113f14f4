"""S and R: the mixing laws."""
