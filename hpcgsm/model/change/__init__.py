"""How the margins change with a trend and with the season. docs/climate.md has the formulas."""
