"""What every other package may use: errors, array types, text, and a few numerical helpers."""
