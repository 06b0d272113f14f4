"""Every configuration key, with its type and default. docs/configuration.md describes them."""

import re
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, PositiveFloat, PositiveInt, field_validator

from hpcgsm.priors import Prior

DEFAULT_THRESHOLD = 0.95
PARAMETRIC_MARGINS = ("gpd", "gev", "egpd")


def walltime_seconds(text: str) -> int:
    """The length of a time written as HH:MM:SS or, as in SLURM, D-HH:MM:SS."""
    match = re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", text)
    if match is None:
        raise ValueError('write it as "HH:MM:SS" or "D-HH:MM:SS"')
    days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class DataSection(Section):
    values: Any
    sites: Any = None
    variable: str | None = None
    threshold: Annotated[float, Field(gt=0, lt=1)] | Literal["none"] | None = None
    standardize: Literal["none", "median-iqr"] = "none"


class ModelSection(Section):
    name: str = "shot"
    knots: PositiveInt | str | None = None
    radius: PositiveFloat | Literal["estimate"] | None = None
    phi_knots: PositiveInt | None = None
    estimate: list[str] = []


class FieldSection(Section):
    kind: Literal["spde", "matern", "powered-exponential"] = "spde"
    anisotropic: bool = False
    mesh_edge: PositiveFloat | None = None
    mesh_extension: PositiveFloat | None = None


class MarginsSection(Section):
    kind: Literal["linear", "identity", "uniform", "ranks", "gpd", "gev", "egpd"] | None = None
    covariates: list[str] = []
    splines: NonNegativeInt | None = None
    constant: list[str] = []
    joint: bool = True
    zero_limit: PositiveFloat | None = None


class InferenceSection(Section):
    method: Literal["mcmc"] = "mcmc"
    chains: PositiveInt = 4
    warmup: NonNegativeInt = 50
    draws: PositiveInt | None = None
    seed: NonNegativeInt = 1
    bootstrap: Literal[0] = 0


class SamplerSection(Section):
    cycles: PositiveInt | None = None
    leapfrog_steps: PositiveInt | None = None


class RunSection(Section):
    directory: str = "run"
    checkpoint_seconds: Annotated[float, Field(ge=0)] = 300
    walltime: str | None = None

    @field_validator("walltime")
    @classmethod
    def _readable(cls, text: str | None) -> str | None:
        if text is not None:
            walltime_seconds(text)
        return text


class Config(Section):
    data: DataSection
    model: ModelSection = ModelSection()
    field: FieldSection = FieldSection()
    margins: MarginsSection = MarginsSection()
    fixed: dict[str, float | list[float]] = {}
    priors: dict[str, Prior] = {}
    inference: InferenceSection = InferenceSection()
    sampler: SamplerSection = SamplerSection()
    run: RunSection = RunSection()

    @property
    def margins_kind(self) -> str:
        return self.margins.kind or ("ranks" if self.model.name == "stable" else "linear")

    @property
    def threshold(self) -> float | None:
        """None where nothing is censored."""
        if self.data.threshold is None:
            return None if self.margins_kind in ("gev", "egpd") else DEFAULT_THRESHOLD
        return None if self.data.threshold == "none" else self.data.threshold
