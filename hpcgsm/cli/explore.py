from hpcgsm.cli.options import Config, Overrides, Pdf, tell


def explore(config: Config, overrides: Overrides = None, pdf: Pdf = False) -> None:
    """Map the sites and gaps, and plot threshold stability, tail dependence and clustering. Fits nothing."""
    from hpcgsm.parallel.pool import on_every_rank
    from hpcgsm.reporting.explore import explore_with

    tell(f"Wrote {on_every_rank(lambda _: explore_with(config, overrides or (), pdf).page, quiet=True)}")
