"""All groups of settings, under the names that YAML files and ROS parameters use."""

from localization_nodes.settings.depth import DepthSettings
from localization_nodes.settings.fusion import FusionSettings
from localization_nodes.settings.group import Group
from localization_nodes.settings.mapping import MappingSettings
from localization_nodes.settings.markers import MarkerSettings
from localization_nodes.settings.monocular import MonocularSettings
from localization_nodes.settings.planes import PlaneSettings
from localization_nodes.settings.recording import RecordingSettings
from localization_nodes.settings.registration import RegistrationSettings
from localization_nodes.settings.self_calibration import SelfCalibrationSettings
from localization_nodes.settings.tie_points import TiePointSettings


class Settings(Group):
    """Every setting of the suite. The defaults serve every recording."""

    recording: RecordingSettings = RecordingSettings()
    depth: DepthSettings = DepthSettings()
    planes: PlaneSettings = PlaneSettings()
    registration: RegistrationSettings = RegistrationSettings()
    self_calibration: SelfCalibrationSettings = SelfCalibrationSettings()
    tie_points: TiePointSettings = TiePointSettings()
    mapping: MappingSettings = MappingSettings()
    fusion: FusionSettings = FusionSettings()
    markers: MarkerSettings = MarkerSettings()
    monocular: MonocularSettings = MonocularSettings()
