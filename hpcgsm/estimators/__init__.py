"""The likelihood estimators and their bootstraps. They touch no file. docs/estimators.md describes them."""
