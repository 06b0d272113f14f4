"""The only code that reads and writes a run directory."""
