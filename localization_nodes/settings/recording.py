"""Settings of reading a recording."""

from pydantic import Field

from localization_nodes.settings.group import Group, PoseNumbers

WHEELS_IN_TF = "tf"


class RecordingSettings(Group):
    """Which topics to read, found unaided when left empty, and what `localize calibrate` found."""

    depth_topic: str = ""
    """Depth images, raw or compressed, or organized clouds."""

    camera_info_topic: str = ""
    """The depth camera's calibration."""

    colour_topic: str = ""
    """Colour images; `none` reads none."""

    odometry_topic: str = ""
    """Wheel odometry; `tf` takes TF's link from odom to the base, and `none` reads none."""

    ground_truth_topic: str = ""
    """True poses, which only reports use; `none` reads none."""

    base_frame: str = ""
    """The robot's frame in TF. By default the wheel odometry's child frame, else `base_link`."""

    depth_scale: float = Field(0.0, ge=0)
    """Units per metre in a folder's 16-bit depth images. 0 tells 1000 from 5000 by the layout and
    the data."""

    frame_rate: float = Field(0.0, ge=0)
    """Hertz, for a folder whose images have no times. 0 takes the data set's rate, else 30."""

    gnss_columns: str = ""
    """Names for the columns of a table of fixes, in place of its header: `time,-,lat,lon`."""

    odometry_columns: str = ""
    """Likewise for a table of wheel odometry."""

    imu_columns: str = ""
    """Likewise for an IMU's table."""

    depth_camera_file: str = ""
    """The depth camera's `camera.yaml`, in place of its camera info."""

    colour_camera_file: str = ""
    """The colour camera's, likewise."""

    camera_mount: PoseNumbers = ()
    """The camera's x, y, z, roll, pitch and yaw in the base's frame, in place of TF's. All zero
    is level and looking forward."""

    wheel_scale: float = Field(1.0, gt=0)
    """The true distance for each metre that the wheels report."""

    wheel_time_offset: float = 0.0
    """Seconds to add to the wheels' stamps, to put them on the camera's clock."""

    imu_time_offset: float = 0.0
    """Likewise for the IMU."""

    gnss_time_offset: float = 0.0
    """Likewise for GNSS."""
