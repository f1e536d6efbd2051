"""Views of a simulated room, as registration keeps them."""

from functools import cache

from localization_nodes.registration.surface.view import View
from localization_nodes.settings.planes import PlaneSettings
from localization_nodes.simulator.building import Building
from localization_nodes.simulator.rig import PIONEER
from localization_nodes.simulator.scenarios import building_drive
from localization_nodes.stages.plane_segmentation import PlaneSegmentation

RIG = PIONEER.but(size=(320, 240), rate=3.0)


@cache
def furnished_room():
    """A simulation, and a pose of the base from which it shows a furnished room."""
    building = Building.generate(2)
    simulation = building_drive(building, 2, RIG)
    poses = (pose for _, pose in simulation.ground_truth())
    return simulation, next(p for p in poses if building.place_at(p.translation) == "room")


def view_after(motion, stamp=100.0):
    """The room after the base's `motion`, and the optical frame's motion. `stamp` seeds noise."""
    simulation, start = furnished_room()
    frame = simulation.render(start @ motion, stamp)
    view = View.of(frame, PlaneSegmentation(PlaneSettings()).process(frame))
    return view, RIG.mount.inverse() @ motion @ RIG.mount
