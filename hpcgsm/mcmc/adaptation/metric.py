"""Learns the mass matrix of the shared parameters, as running means of three noisy estimates."""

import math
from dataclasses import dataclass

import numpy as np

from hpcgsm.base.arrays import Array, Singles
from hpcgsm.mcmc.adaptation.curvature import CurvatureOptions, make_curvature
from hpcgsm.mcmc.metric import Drift, Metric, MetricEstimates, MetricOptions, slow_axes
from hpcgsm.model.model import Model
from hpcgsm.model.prior import PriorPoint, Wall


@dataclass(frozen=True)
class MetricAdaptationOptions:
    curvature: CurvatureOptions = CurvatureOptions()
    cycles_per_sample: int = 4
    """The curvature is sampled once in this many cycles."""
    days_per_parameter: int = 5
    """With fewer days than this, one sample says so little that every cycle takes one."""
    first_missing_share: float = 0.5
    missing_weight: float = 0.015
    secant_weight: float = 0.025


def running_mean(mean: Array, latest: Array, weight: float) -> Array:
    return mean + weight * (latest - mean)


class MetricAdaptation:
    """It holds nothing of any one chain. Each `with_` method gives the estimates after one more observation."""

    def __init__(
        self, model: Model, days: int, options: MetricAdaptationOptions, of_metric: MetricOptions, walls: list[Wall]
    ) -> None:
        self._options, self._of_metric, self._walls = options, of_metric, walls
        self._curvature, self._axes = make_curvature(model, options.curvature), slow_axes(model)
        self.momenta = self._curvature.momenta
        has_days = days >= options.days_per_parameter * math.sqrt(math.prod(self._curvature.shape))
        self._spacing = options.cycles_per_sample if has_days else 1

    def initial(self) -> MetricEstimates:
        axes = len(self._axes)
        missing = self._options.first_missing_share * np.eye(axes)
        return MetricEstimates(np.zeros(self._curvature.shape), missing, np.zeros((2, axes + 1, axes + 1)))

    def metric(self, estimates: MetricEstimates) -> Metric:
        return Metric(
            self._curvature.whitening(estimates.gauss_newton), self._axes, estimates, self._of_metric, self._walls
        )

    def sample_weight(self, cycle: int, stage_weight: float) -> float:
        """Gives the weight of a sample of the curvature in this cycle, which is 0 if none is to be taken."""
        return 0.0 if cycle % self._spacing else stage_weight * self._spacing / self._options.cycles_per_sample

    def with_curvature(
        self,
        estimates: MetricEstimates,
        point: PriorPoint,
        samples: list[Singles],
        weight: float,
        rng: np.random.Generator,
    ) -> MetricEstimates:
        latest = self._curvature.estimate(point, samples, rng)
        return estimates._replace(gauss_newton=running_mean(estimates.gauss_newton, latest, weight))

    def with_latent_move(self, estimates: MetricEstimates, metric: Metric, gradient_change: Array) -> MetricEstimates:
        latest, weight = metric.missing_information(gradient_change), self._options.missing_weight
        return estimates._replace(missing_information=running_mean(estimates.missing_information, latest, weight))

    def with_drift(self, estimates: MetricEstimates, metric: Metric, drift: Drift) -> MetricEstimates:
        latest = metric.secants(drift)
        return estimates._replace(secants=running_mean(estimates.secants, latest, self._options.secant_weight))
