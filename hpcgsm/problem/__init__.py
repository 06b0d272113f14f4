"""From a configuration and its data to a model, refusing what makes no sense."""
