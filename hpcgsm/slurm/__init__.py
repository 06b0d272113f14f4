"""Batch scripts for SLURM, and what a running job can learn from it."""
