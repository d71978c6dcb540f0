"""The public names for applying a saved study model."""

from models.studies.apply import cardiac_state, load_study_model, tilt_result

__all__ = ["cardiac_state", "load_study_model", "tilt_result"]
