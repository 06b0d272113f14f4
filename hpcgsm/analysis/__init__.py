"""What is computed from a model or from its draws."""
