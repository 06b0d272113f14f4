"""Z: the Gaussian fields."""
