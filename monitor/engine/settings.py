"""What can be set for one wearer."""

from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

Sensitivity = Literal["quiet", "balanced", "sensitive"]


class WearerSettings(BaseModel):
    """One wearer's settings. They are frozen: give `Engine.configure` new ones.

    `high_rate_bpm` and `low_rate_bpm` are the rates past which a warning is raised, or None for
    no warning. The default ceiling is just above what hard exercise reaches. Times are in seconds.
    An unknown name, a value out of range, or a floor that is not below the ceiling raises
    pydantic's `ValidationError`, which is a `ValueError`.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    sensitivity: Sensitivity = Field(
        default="balanced", description="How readily arrest_risk is raised."
    )
    high_rate_bpm: float | None = Field(default=200, ge=40, le=300)
    low_rate_bpm: float | None = Field(default=None, ge=20, le=150)
    rate_limit_hold_s: float = Field(
        default=30, ge=5, le=3600, description="How long the rate must stay past a limit."
    )
    signal_lost_after_s: float = Field(
        default=30, ge=5, le=3600, description="Set it above a phone's upload period."
    )
    hop_s: float = Field(default=5, ge=1, le=120, description="Time between windows.")
    beats_stopped: Literal["urgent", "warning", "off"] = Field(
        default="urgent", description="The highest level for a band that stops sending beats."
    )

    @model_validator(mode="after")
    def _limits_in_order(self) -> Self:
        if self.high_rate_bpm and self.low_rate_bpm and self.low_rate_bpm >= self.high_rate_bpm:
            raise ValueError("low_rate_bpm must be below high_rate_bpm")
        return self
