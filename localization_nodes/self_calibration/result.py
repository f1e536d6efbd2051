"""What self-calibration has learnt, for people and for the next run."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import yaml
from pydantic import ValidationError

from localization_nodes.arrays import Array
from localization_nodes.self_calibration.parameters import FIELDS, SIZE, parameters_of
from localization_nodes.settings.self_calibration import RigErrors

_DIGITS = 6


@dataclass(frozen=True, eq=False, slots=True)
class LearntCalibration:
    """`probabilities` are those of each kind of flaw. `is_in_force` says whether poses use it."""

    parameters: Array
    deviations: Array
    probabilities: dict[str, float]
    is_in_force: bool

    def summary(self) -> dict[str, Any]:
        return {
            "in_force": self.is_in_force,
            "rig": _by_name(self.parameters),
            "deviations": _by_name(self.deviations),
            "probabilities": {name: round(value, 3) for name, value in self.probabilities.items()},
        }


def settings_text(parameters: Array) -> str:
    """A settings file with which a run starts from these parameters."""
    rig = _by_name(np.pad(parameters, (0, SIZE - len(parameters))))
    return yaml.safe_dump(
        {"self_calibration": {"rig": rig}}, sort_keys=False, default_flow_style=None
    )


def parameters_in(text: str) -> Array | None:
    """The inverse of `settings_text`; None for any other text."""
    try:
        return parameters_of(RigErrors(**yaml.safe_load(text)["self_calibration"]["rig"]))
    except (yaml.YAMLError, ValidationError, TypeError, KeyError):
        return None


def _by_name(values: Array) -> dict[str, Any]:
    return {name: (values[where].round(_DIGITS) + 0.0).tolist() for name, where in FIELDS.items()}
