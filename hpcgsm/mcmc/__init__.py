"""The sampler, which touches no file. docs/sampler.md describes it."""
