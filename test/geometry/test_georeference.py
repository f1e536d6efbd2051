import math

import numpy as np
import pytest
from pyproj import Geod, Proj, Transformer

from localization_nodes.errors import InputError
from localization_nodes.geometry.geodesy import Datum
from localization_nodes.geometry.georeference import Georeference
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.utm import UtmZone

WGS84 = Geod(ellps="WGS84")
PLACES = {
    "on a zone's border": (48.1, 11.99, 520.0, 32),
    "on the equator and a border": (-0.01, -78.01, 2800.0, 17),
    "at the date line": (-16.8, 179.99, 10.0, 60),
    "in Bergen": (60.39, 5.32, 0.0, 32),
    "on Svalbard": (78.92, 11.93, 40.0, 33),
}


def around(latitude, longitude):
    for bearing in range(0, 360, 45):
        for metres in (3.0, 10_000.0):
            east, north, _ = WGS84.fwd(longitude, latitude, bearing, metres)
            yield north, east


def assert_agrees(reference, place, project):
    for latitude, longitude in around(*place[:2]):
        point = np.array([*project(longitude, latitude), 7.0])
        found = reference.to_world((latitude, longitude, place[2] + 7))
        np.testing.assert_allclose(found, point, atol=1e-3)
        north, east, altitude = reference.to_geodetic(point)
        assert WGS84.inv(east, north, longitude, latitude)[2] < 1e-3
        assert altitude == pytest.approx(place[2] + 7)


@pytest.mark.parametrize("name", PLACES)
def test_a_frame_on_the_utm_grid_agrees_with_proj(name):
    *place, number = PLACES[name]
    zone = UtmZone.containing(*place[:2])
    assert zone == UtmZone(number, place[0] > 0)
    utm = Proj(proj="utm", zone=number, south=place[0] < 0, ellps="WGS84")
    origin = complex(*utm(place[1], place[0]))
    convergence = math.radians(utm.get_factors(place[1], place[0]).meridian_convergence)
    robot = Pose.from_euler((4, -2, 0), 0.1, 0.2, 0.3)

    def project(longitude, latitude):
        point = (complex(*utm(longitude, latitude)) - origin) * np.exp(1j * (-0.7 - convergence))
        return point.real + 4, point.imag - 2

    assert_agrees(Georeference.through(zone, place, 1.0, robot), place, project)


@pytest.mark.parametrize("name", PLACES)
def test_a_frame_on_the_tangent_plane_agrees_with_proj(name):
    latitude, longitude, altitude, _ = PLACES[name]
    place = latitude, longitude, altitude
    tangent = Transformer.from_pipeline(
        "+proj=pipeline +step +proj=cart +ellps=WGS84 +step +proj=topocentric +ellps=WGS84 "
        f"+lat_0={latitude} +lon_0={longitude} +h_0={altitude}"
    )
    reference = Georeference.through(Datum(*place), place, 0.0, Pose.identity())
    assert_agrees(
        reference, place, lambda east, north: tangent.transform(east, north, altitude)[:2]
    )


def test_zones_by_name():
    assert UtmZone.named("31U") == UtmZone(31, True) and UtmZone.named("5m") == UtmZone(5, False)
    with pytest.raises(InputError, match="'61U' is no UTM zone"):
        UtmZone.named("61U")


@pytest.mark.parametrize("place", [(math.nan, 0, 0), (91, 0, 0), (10, 99, 0), (0, 0, math.inf)])
def test_what_is_not_near_the_datum_is_refused(place):
    for projection in (UtmZone(32, True), Datum(48.0, 9.0)):
        with pytest.raises(InputError):
            Georeference(projection, Pose.identity()).to_world(place)
