"""The AAMI limits and the BHS grades for errors in blood pressure."""

import numpy as np
from pydantic import BaseModel

_AAMI_PEOPLE = 85
_BHS_PERCENT = {"A": (60, 85, 95), "B": (50, 75, 90), "C": (40, 65, 85)}


class Grade(BaseModel, frozen=True, allow_inf_nan=False):
    """`within_percent` is the share of errors of at most 5, 10 and 15 mmHg."""

    mean_error_mmhg: float
    sd_mmhg: float
    mae_mmhg: float
    within_percent: tuple[float, float, float]
    people: int

    @property
    def bhs(self) -> str:
        for letter, needed in _BHS_PERCENT.items():
            if all(np.array(self.within_percent) >= np.array(needed) - 1e-9):
                return letter
        return "D"

    @property
    def aami(self) -> str:
        if abs(self.mean_error_mmhg) > 5 or self.sd_mmhg > 8:
            return "fails"
        return "within limits" if self.people >= _AAMI_PEOPLE else "within limits, too few people"

    def __str__(self) -> str:
        error = f"error {self.mean_error_mmhg:+z.1f} ± {self.sd_mmhg:.1f} mmHg"
        return f"BHS {self.bhs}; AAMI {self.aami}; {error}"


def grade(errors_mmhg: np.ndarray, people: int) -> Grade:
    """Grade estimates minus references."""
    sizes = np.abs(errors_mmhg)
    five, ten, fifteen = (100 * float(np.mean(sizes <= limit)) for limit in (5, 10, 15))
    return Grade(
        mean_error_mmhg=float(np.mean(errors_mmhg)),
        sd_mmhg=float(np.std(errors_mmhg, ddof=1)),
        mae_mmhg=float(sizes.mean()),
        within_percent=(five, ten, fifteen),
        people=people,
    )
