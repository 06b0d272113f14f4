"""A fit from start to end: it joins the problem, the sampler and the run directory."""
