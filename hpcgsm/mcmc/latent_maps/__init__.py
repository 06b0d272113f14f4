"""The ways in which the mixing latents can follow a step of the shared parameters."""
