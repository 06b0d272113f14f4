"""Every configuration key, with its type and default. docs/configuration.md describes them."""

import re
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
)

from hpcgsm.config.priors import Prior

DEFAULT_THRESHOLD = 0.95
PARAMETRIC_MARGINS = ("gpd", "gev", "egpd")

ChangeForm = Literal["shift", "scale", "free"]
AlgebraName = Literal["dense", "sparse", "sequential"]


def walltime_seconds(text: str) -> int:
    """The length of a time written as HH:MM:SS or, as in SLURM, D-HH:MM:SS."""
    match = re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", text)
    if match is None:
        raise ValueError('write it as "HH:MM:SS" or "D-HH:MM:SS"')
    days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


def _readable_time(text: str) -> str:
    walltime_seconds(text)
    return text


def _slurm_time(text: str) -> str:
    if not re.fullmatch(r"(\d+-)?\d+(:\d+){0,2}", text, re.ASCII):
        raise ValueError('write it as sbatch takes it, such as "90" (minutes), "HH:MM:SS" or "D-HH:MM:SS"')
    return text


def _ascending(years: list[int]) -> list[int]:
    if years[0] > years[1]:
        raise ValueError("write the first year and then the last")
    return years


def _known_encoding(name: str) -> str:
    try:
        "".encode(name)
    except LookupError:
        raise ValueError('name an encoding, such as "cp1250" or "latin-1"') from None
    return name


def _dotted(table: Any, prefix: str = "") -> Any:
    """TOML reads the key model.knots as a table in a table. This joins such keys up again."""
    if not isinstance(table, dict):
        return {prefix[:-1]: table} if prefix else table
    return {name: own for key, value in table.items() for name, own in _dotted(value, f"{prefix}{key}.").items()}


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class DataSection(Section):
    values: Any = None
    sites: Any = None
    time_covariates: Any = None
    variable: str | None = None
    threshold: Annotated[float, Field(gt=0, lt=1)] | Literal["none"] | None = None
    standardize: Literal["none", "median-iqr"] = "none"
    units: str | None = None
    days_per_year: PositiveFloat | None = None
    tail: Literal["upper", "lower"] = "upper"
    resolution: PositiveFloat | None = None
    # Which of them
    months: list[Annotated[int, Field(ge=1, le=12)]] = []
    years: Annotated[list[int], Field(min_length=2, max_length=2), AfterValidator(_ascending)] | None = None
    box: Annotated[list[float], Field(min_length=4, max_length=4)] | None = None
    stride: PositiveInt = 1
    exclude: list[str] = []
    maxima: Literal["year", "month"] | None = None
    daily: Literal["sum", "max", "min", "mean"] | None = None
    day_start: Annotated[float, Field(gt=-24, lt=24)] | None = None
    # How they are written
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    missing: list[float | str] | None = None
    trace: Annotated[float, Field(ge=0)] = 0.0
    dry: list[float | str] | None = None
    flags: list[int | str] | None = None
    date_column: str | None = None
    site_column: str | None = None
    lon_column: str | None = None
    lat_column: str | None = None
    x_column: str | None = None
    y_column: str | None = None
    sheet: str | None = None
    sites_sheet: str | None = None

    @property
    def sign(self) -> int:
        """The values times this have their extremes in the upper tail."""
        return 1 if self.tail == "upper" else -1


class ModelSection(Section):
    name: str = "shot"
    knots: PositiveInt | str | None = None
    radius: PositiveFloat | Literal["estimate"] | None = None
    radius_weight: Annotated[float, Field(gt=0, le=1)] | None = None
    phi_knots: PositiveInt | None = None
    estimate: list[str] = []
    persistence: bool = False


class FieldSection(Section):
    kind: Literal["spde", "matern", "vecchia", "powered-exponential"] = "spde"
    anisotropic: bool = False
    algebra: Literal["auto", AlgebraName] = "auto"
    mesh_edge: PositiveFloat | None = None
    mesh_extension: PositiveFloat | None = None


class MarginsSection(Section):
    kind: str | None = None
    covariates: list[str] = []
    splines: NonNegativeInt | None = None
    constant: list[str] = []
    site_effects: list[str] | None = None
    smoothing: Literal["reml", "blocks"] = "reml"
    joint: bool = True
    zero_limit: PositiveFloat | None = None
    trend: list[str] = []
    season: NonNegativeInt = 0
    change: ChangeForm | None = None


class InferenceSection(Section):
    method: Literal["mcmc", "two-step", "likelihood", "censored"] = "mcmc"
    chains: PositiveInt = 4
    warmup: NonNegativeInt | None = None
    draws: PositiveInt | None = None
    target_ess: PositiveFloat | None = None
    target_rhat: Annotated[float, Field(gt=1)] | None = None
    seed: NonNegativeInt = 1
    bootstrap: NonNegativeInt = 0
    null_bootstrap: NonNegativeInt = 0
    resampling: Literal["parametric", "fast", "block"] | None = None
    block_days: PositiveInt = 7
    profile: list[str] | dict[str, list[float]] = []


class SamplerSection(Section):
    cycles: PositiveInt = 4
    leapfrog_steps: PositiveInt | None = None
    tiles: PositiveInt | None = None


class RunSection(Section):
    directory: str = "run"
    checkpoint_seconds: Annotated[float, Field(ge=0)] = 300
    walltime: Annotated[str, AfterValidator(_readable_time)] | None = None


class SlurmSection(Section):
    nodes: PositiveInt | None = None
    tasks: PositiveInt | None = None
    partition: str | None = None
    account: str | None = None
    time: Annotated[str, AfterValidator(_slurm_time)] | None = None
    memory: str | None = None
    name: str = "hpcgsm"
    modules: list[str] = []
    mpi: str | None = None
    options: dict[str, str | int | bool] = {}
    grid: Annotated[dict[str, Annotated[list[Any], Field(min_length=1)]], BeforeValidator(_dotted)] = {}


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
    slurm: SlurmSection = SlurmSection()

    @property
    def margins_kind(self) -> str:
        return self.margins.kind or ("ranks" if self.model.name == "stable" else "linear")

    @property
    def threshold(self) -> float | None:
        """The share of the values that is censored, or None. For minima, 0.05 and 0.95 both keep the lowest 5%."""
        if self.data.threshold is None:
            return None if self.margins_kind in ("gev", "egpd") else DEFAULT_THRESHOLD
        if (given := self.data.threshold) == "none":
            return None
        return round(1 - given, 12) if self.data.tail == "lower" and given < 0.5 else given
