"""Markov kernels. Each takes a state and gives a new one with a record of the step, and never adapts."""
