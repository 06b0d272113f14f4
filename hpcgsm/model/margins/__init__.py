"""Between the scale of the data and the scale of X."""
