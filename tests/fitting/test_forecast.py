"""The forecast's arithmetic, on a clock that counts work in place of time."""

from types import SimpleNamespace

from problems import small_problem

from hpcgsm.fitting import forecast
from hpcgsm.mcmc.chain import Chain


def test_a_table_that_is_built_once_is_not_charged_to_every_iteration(monkeypatch):
    advance, clock, seen = Chain.advance, SimpleNamespace(now=0.0), set()

    def charged(self, iteration, warmup):
        draw = advance(self, iteration, warmup)
        clock.now += 0.125 * draw.cycles + (0 if iteration in seen else 50)
        seen.add(iteration)
        return draw

    monkeypatch.setattr(Chain, "advance", charged)
    monkeypatch.setattr(forecast, "time", SimpleNamespace(process_time=lambda: clock.now))
    found = forecast.forecast(small_problem())  # two chains of two cycles, for 4 iterations and then 6
    assert (found.seconds_per_warmup_iteration, found.seconds_per_iteration) == (0.5, 0.5)
    assert 50 * len(seen) < found.seconds_to_start < 50 * len(seen) + 0.5
    assert found.least_seconds == found.most_seconds == found.seconds_to_start + 5
