"""A model and its three parts: a mixture, a field and margins. Each part describes itself."""
