"""Answers that need consecutive days, and so come from simulated seasons."""
