"""The fusion node's map frame on the Earth, for the services datum, fromLL and toLL."""

from collections.abc import Callable

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.geometry.georeference import Geodetic, Georeference, check_place
from localization_nodes.geometry.pose import Pose
from localization_nodes.stages.fusion import FusionStage


class FusionGeoreference:
    """`move` starts the stage again with a datum and a map tie."""

    def __init__(
        self,
        stage: Callable[[], FusionStage],
        move: Callable[[tuple[float, ...], tuple[float, ...]], None],
    ) -> None:
        self._stage, self._move = stage, move

    def set_datum(self, place: Geodetic, heading: float) -> None:
        self._move(check_place(place), (0.0, 0.0, 0.0, heading) if heading else ())

    def to_world(self, place: Geodetic) -> Array:
        return self._reference().to_world(place)

    def to_geodetic(self, point: Array) -> Geodetic:
        return self._reference().to_geodetic(point)

    def _reference(self) -> Georeference:
        stage = self._stage()
        datum, tie = stage.datum, stage.output_on_earth
        if datum is None or tie is None:
            raise InputError(
                "the map frame has no place on the Earth yet; wait for fixes, or set fusion.datum "
                "and, for an indoor map, fusion.map_tie"
            )
        east, north, up, yaw = tie
        origin = Pose.from_euler((east, north, datum.altitude + up), 0.0, 0.0, yaw)
        return Georeference(datum, origin.inverse())
