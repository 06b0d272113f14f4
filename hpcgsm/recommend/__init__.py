"""Looks at a data set, and writes the configuration that suits it. docs/choosing.md gives the rules."""
