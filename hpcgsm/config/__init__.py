"""The configuration: its keys, and reading it from TOML or a mapping."""
