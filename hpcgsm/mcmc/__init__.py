"""The sampler. Nothing here reads or writes a file."""
