"""Opening a depth recording of any kind."""

from pathlib import Path

from localization_nodes.errors import InputError
from localization_nodes.recordings.folder import FolderRecording, is_depth_folder
from localization_nodes.recordings.recording import Recording
from localization_nodes.recordings.rig import named_file
from localization_nodes.settings.depth import DepthSettings
from localization_nodes.settings.recording import RecordingSettings


def open_recording(
    path: Path,
    settings: RecordingSettings,
    camera_file: Path | None = None,
    depth: DepthSettings | None = None,
) -> Recording:
    """A folder of depth images or a bag, to be used in a `with` block.

    Pass the `depth` settings that ingestion gets: they say whether colour is read, and with that
    in which camera's frame the mount ends. `camera_file` replaces the recorded calibration.
    """
    depth = depth or DepthSettings()
    camera_file = camera_file or named_file(settings.depth_camera_file)
    if not path.exists():
        raise InputError(f"{path}: no such file or folder; give a bag or a depth folder")
    if is_depth_folder(path):
        return FolderRecording(path, settings, depth, camera_file)
    # Loading the bag libraries takes a while, which folders need not wait for.
    from localization_nodes.recordings.depth_bag import BagRecording

    return BagRecording(path, settings, depth, camera_file)
