"""What a risk model's file holds."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from models.boosting.stage import Stage
from models.hrv.registry import FEATURES
from models.hrv.window import WINDOW_S
from models.model_file import ModelFormat, checksum, without_feature_version


class _Strict(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Thresholds(_Strict):
    """The scores at which a warning is raised, and cleared."""

    raise_at: float = Field(gt=0, le=1)
    clear_at: float = Field(ge=0, le=1)

    def band(self, risk: float) -> Literal["low", "raised", "high"]:
        return "high" if risk >= self.raise_at else "raised" if risk >= self.clear_at else "low"


class Presets(_Strict):
    quiet: Thresholds
    balanced: Thresholds
    sensitive: Thresholds


class RiskFile(_Strict):
    """`heart_scale` and `calibration` are slopes and intercepts, on `heart` and on the joint odds.

    A window whose mean rate is over `fastest_bpm` is not scored. Before version 3 a file has
    neither that nor `heart_scale`, and their defaults leave its scores as they were.
    """

    window_s: float = Field(default=WINDOW_S, ge=WINDOW_S, le=WINDOW_S)
    heart: Stage
    moment: Stage
    heart_scale: tuple[float, float] = (1.0, 0.0)
    fastest_bpm: float | None = Field(default=None, gt=0)
    calibration: tuple[float, float]
    limits: Presets
    healthy_medians: dict[str, float]
    provenance: dict[str, Any]

    def digest(self) -> str:
        return checksum(self.model_dump(mode="json"))


RISK_FORMAT = ModelFormat[RiskFile](
    "risk",
    RiskFile,
    lambda model: {*model.heart.features, *model.moment.features} - set(FEATURES),
    upgrades=(without_feature_version, lambda model: model),
)
