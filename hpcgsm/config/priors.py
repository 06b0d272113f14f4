"""Prior laws, as the configuration writes them. `log_density` gives the value, up to a constant, and its slope."""

import math
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, model_validator


class _Law(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Uniform(_Law):
    distribution: Literal["uniform"] = "uniform"
    lower: float
    upper: float

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.lower >= self.upper:
            raise ValueError("lower must be below upper")
        return self

    @property
    def support(self) -> tuple[float, float]:
        return self.lower, self.upper

    def log_density(self, value: float) -> tuple[float, float]:
        return 0.0, 0.0


class Gamma(_Law):
    distribution: Literal["gamma"] = "gamma"
    shape: PositiveFloat
    rate: PositiveFloat

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    def log_density(self, value: float) -> tuple[float, float]:
        return (self.shape - 1) * math.log(value) - self.rate * value, (self.shape - 1) / value - self.rate


class Normal(_Law):
    distribution: Literal["normal"] = "normal"
    mean: float = 0.0
    sd: PositiveFloat

    @property
    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def log_density(self, value: float) -> tuple[float, float]:
        score = (value - self.mean) / self.sd
        return -score * score / 2, -score / self.sd


class LogNormal(_Law):
    distribution: Literal["lognormal"] = "lognormal"
    median: PositiveFloat
    log_sd: PositiveFloat

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    def log_density(self, value: float) -> tuple[float, float]:
        score = (math.log(value) - math.log(self.median)) / self.log_sd
        return -score * score / 2 - math.log(value), -(score / self.log_sd + 1) / value


class Beta(_Law):
    distribution: Literal["beta"] = "beta"
    a: PositiveFloat
    b: PositiveFloat

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, 1.0

    def log_density(self, value: float) -> tuple[float, float]:
        density = (self.a - 1) * math.log(value) + (self.b - 1) * math.log1p(-value)
        return density, (self.a - 1) / value - (self.b - 1) / (1 - value)


Prior = Annotated[Uniform | Gamma | Normal | LogNormal | Beta, Field(discriminator="distribution")]
