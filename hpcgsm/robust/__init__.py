"""Intervals that allow for dependence between days and for a wrong model. docs/intervals.md has the method."""
