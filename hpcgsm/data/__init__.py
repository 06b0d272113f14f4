"""From files and arrays to observations."""
