"""Every configuration key, with its type and default. docs/configuration.md describes them."""

import re
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, PositiveFloat, PositiveInt, field_validator

from hpcgsm.priors import Prior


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
    threshold: Annotated[float, Field(gt=0, lt=1)] | Literal["none"] = 0.95
    standardize: Literal["none", "median-iqr"] = "none"


class ModelSection(Section):
    name: str = "shot"
    knots: PositiveInt | str | None = None
    radius: PositiveFloat | None = None
    estimate: list[str] = []


class FieldSection(Section):
    kind: Literal["spde", "matern"] = "spde"
    anisotropic: Literal[False] = False
    mesh_edge: PositiveFloat | None = None
    mesh_extension: PositiveFloat | None = None


class MarginsSection(Section):
    kind: Literal["linear"] = "linear"
    covariates: list[str] = []


class InferenceSection(Section):
    method: Literal["mcmc"] = "mcmc"
    chains: PositiveInt = 4
    warmup: NonNegativeInt = 50
    draws: PositiveInt | None = None
    seed: NonNegativeInt = 1
    bootstrap: Literal[0] = 0


class SamplerSection(Section):
    cycles: PositiveInt = 8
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
