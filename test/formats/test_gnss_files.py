import json
import math
import random
import re
from datetime import datetime, timezone
from functools import reduce
from operator import xor

import numpy as np
import pytest

from localization_nodes.errors import InputError
from localization_nodes.formats.gpx import write_gpx
from localization_nodes.formats.rtklib import utc_from_gps
from localization_nodes.formats.sensor_files import read_gnss, read_imu, read_odometry
from localization_nodes.fusion.measurements import Fix, GroundVelocity, Gyro, Heading, Wheels
from localization_nodes.pipeline.fusion_run import fuse
from localization_nodes.settings.fusion import FusionSettings


def unix(*parts):
    return datetime(*parts, tzinfo=timezone.utc).timestamp()


def sentence(body):
    return f"${body}*{reduce(xor, body.encode()):02X}\r\n"


def gga(clock, quality=1):
    return sentence(f"GNGGA,{clock},4807.038,N,01131.000,W,{quality},08,1.5,545.4,M,46.9,M,,")


ROLLOVER = 1024 * 604_800
NMEA = (
    gga("235958.00")
    + gga("235959.00")
    + sentence("GPRMC,235959.00,A,4807.038,N,01131.000,W,10.0,90.0,311223,,,A")
    + sentence("GAGST,235959.00,1.0,2.0,1.0,0.0,0.3,0.4,0.9")
    + gga("000000.00")
)
POS = (
    "% ref pos   : 35.1 136.9 104.0\n"
    "%  GPST  latitude(deg) longitude(deg) height(m) Q ns sdn(m) sde(m) sdu(m) sdne(m)\n"
    "2024/06/24 08:20:00.000 35.134699 136.977575 104.85 1 16 0.04 0.03 0.08 0 0 0 0.0 22.8\n"
    "2024/06/24 08:20:01.000 35.134698 136.977576 104.86 1 16 0.04 0.03 0.08 0 0 0 0.0 22.8\n"
)
GPX = (
    '<?xml version="1.0" encoding="UTF-8"?>\n<gpx xmlns="http://www.topografix.com/GPX/1/1">\n'
    '<trk><name>Café</name><trkseg><trkpt lat="46.4" lon="13.7"><ele>16.5</ele>\n'
    '<time>2020-12-18T07:15:50+01:00</time></trkpt><trkpt lat="46.5" lon="13.8"/>\n'
    "</trkseg></trk></gpx>\n"
)


def read(folder, content, reader=read_gnss):
    path = folder / "trace été.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return reader(path)


def fixes(readings):
    return [reading for reading in readings if isinstance(reading, Fix)]


def rows(readings):
    return np.array(
        [(f.stamp, f.latitude, f.longitude, f.altitude) for f in fixes(readings)], float
    )


def test_nmea_across_midnight_with_noise_between(tmp_path, caplog):
    junk = b"\xb5b\x01\x07\x00\xff$GP" + gga("000001.00").replace("4807", "4907").encode()
    junk += gga("000002.00", quality=0).encode() + gga("000003.00")[:30].encode()
    readings = read(tmp_path, b"\xb5b\x00\x10" + NMEA.encode() + junk)
    expected = [(unix(2024, 1, 1) + s, 48.1173, -11.516666667, 592.3) for s in (-2, -1, 0)]
    np.testing.assert_allclose(rows(readings), expected, rtol=0, atol=1e-8)
    assert [fix.sigma[:2] for fix in fixes(readings)] == [(6, 6), (0.4, 0.3), (6, 6)]
    (velocity,) = (r for r in readings if isinstance(r, GroundVelocity))
    assert (velocity.east, velocity.north) == pytest.approx((5.144, 0), abs=1e-3)
    assert "2 sentences with a bad checksum" in caplog.text


def test_nmea_agrees_with_gpsd(data):
    decodings = sorted((data / "receivers" / "nmea").glob("*.gpsd_tpv.jsonl"))
    assert len(decodings) >= 9
    for decoding in decodings:
        ours = rows(read_gnss(decoding.with_name(decoding.name.split(".")[0] + ".log")))
        reports = map(json.loads, decoding.read_text().splitlines())
        theirs = [r for r in reports if "lat" in r and "time" in r and r["mode"] >= 2]
        assert len(ours) <= len({r["time"] for r in theirs}) + 2, decoding.name
        for report in theirs:
            stamp = datetime.fromisoformat(report["time"].replace("Z", "+00:00")).timestamp()
            # gpsd moves dates that it finds too old on by 1024 weeks; we keep the log's own.
            stamp -= ROLLOVER * round((stamp - ours[0, 0]) / ROLLOVER)
            row = ours[abs(ours[:, 0] - stamp).argmin()]
            expected = stamp, report["lat"], report["lon"]
            assert row[:3] == pytest.approx(expected, rel=0, abs=1e-6), decoding.name
            assert row[1:3] == pytest.approx(expected[1:], rel=0, abs=1e-8), decoding.name
            if "altHAE" in report and not math.isnan(row[3]):
                assert row[3] == pytest.approx(report["altHAE"], abs=0.01), decoding.name


def test_a_phones_log(data):
    track = rows(read_gnss(data / "receivers" / "nmea" / "pixel6.nmea"))
    assert len(track) == 48 and track[0, 0] == 1699400577


@pytest.mark.parametrize("folder", ["one_solution_seven_forms", "instinct"])
def test_every_form_of_one_solution_is_the_same(data, folder):
    first, *others = map(read_gnss, sorted((data / "receivers/rtklib_pos" / folder).glob("*.pos")))
    assert len(others) >= 5
    for other in others:
        difference = abs(rows(other) - rows(first)).max(axis=0)
        assert (difference < (1e-6, 1e-8, 1e-8, 1e-3)).all()
        np.testing.assert_allclose(fixes(other)[0].sigma, fixes(first)[0].sigma, atol=1e-3)


def test_gps_time_loses_its_leap_seconds():
    assert utc_from_gps(unix(2017, 1, 1, 0, 0, 18)) == unix(2017, 1, 1)
    assert utc_from_gps(unix(2016, 12, 31, 23, 59, 59)) == unix(2016, 12, 31, 23, 59, 42)
    assert utc_from_gps(unix(2000, 1, 1)) == unix(2000, 1, 1) - 13


def test_real_gpx_with_missing_and_bogus_times(data):
    folder = data / "receivers" / "gpx"
    assert len(read_gnss(folder / "cerknicko-jezero.gpx")) == 296
    assert 0 < len(read_gnss(folder / "korita-zbevnica.gpx")) < 871
    with pytest.raises(InputError, match="no track point has a real time"):
        read_gnss(folder / "Mojstrovka.gpx")


def test_gpx_round_trip(tmp_path):
    points = [(0.3, 46.4, 13.7, math.nan), (1700000000.125, -46.5, -179.9, 12.5)]
    write_gpx(tmp_path / "track.gpx", points)
    np.testing.assert_array_equal(rows(read_gnss(tmp_path / "track.gpx")), points)


@pytest.mark.parametrize("text", [NMEA, POS, GPX], ids=["nmea", "pos", "gpx"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings_and_line_ends_change_nothing(tmp_path, text, encoding):
    saved = ("\n" + text).replace("\r", "").replace("\n", "\r\n\r\n").encode(encoding)
    assert read(tmp_path, saved) == read(tmp_path, text)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('<?xml version="1.0"?><!DOCTYPE gpx [<!ENTITY a "b">]><gpx/>', "DOCTYPE"),
        ("<gpx>" + "<a>" * 200, "nested"),
        pytest.param("<gpx><!--" + "a" * 5_000_000, "longer than", id="endless comment"),
        (GPX.replace("46.4", "north"), "line 4: .*not a number"),
        (POS.replace("35.134699", "?"), "line 3: not an RTKLIB solution"),
        (POS.partition("\n")[2].replace("latitude", "e-baseline"), "ref pos"),
        (gga("120000", quality=0), "no sentence holds a fix"),
        ("time,lat,lon\n1,136.9,35.1\n", "line 2: .*swapped"),
    ],
)
def test_refusals_name_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=f"été.txt.*{message}"):
        read(tmp_path, content)


DAMAGE = ("", "0", "-1", "99999999999", "1e308", "1e-320", "nan", "inf", ".", ",", "%", "\n", "<")


def damaged(text, chance):
    for _ in range(chance.randint(1, 3)):
        start, end = chance.choice([found.span() for found in re.finditer(r"[\w.]+|\W", text)])
        text = text[:start] + chance.choice(DAMAGE) + text[end:]
    # With its checksum mended, a damaged sentence gets as far as the parser.
    return re.sub(r"\$([^$*]+)\*\w*\s*", lambda found: sentence(found[1]), text)


@pytest.mark.parametrize(
    "text",
    [NMEA, POS, POS.replace("latitude", "e-baseline"), POS.replace("latitude", "x-ecef"), GPX],
    ids=["nmea", "pos", "baselines", "ecef", "gpx"],
)
def test_damage_gives_a_track_or_a_message(tmp_path, text):
    chance, tracks = random.Random(0), 0
    for _ in range(120):
        try:
            fused = fuse(read(tmp_path, damaged(text, chance)), FusionSettings())
        except InputError:
            continue
        assert np.isfinite(fused.smoothed.positions).all()
        assert np.isfinite(fused.filtered.covariances).all()
        tracks += 1
    assert tracks > 5


def test_a_plain_doctype_is_harmless(tmp_path):
    assert read(tmp_path, GPX.replace("<gpx ", "<!DOCTYPE gpx>\n<gpx ")) == read(tmp_path, GPX)


def test_odometry_and_imu_tables_take_units(tmp_path):
    assert read(tmp_path, "Time;Speed (km/h)\n1;3,6\n", read_odometry) == [Wheels(1, 1.0)]
    imu = read(tmp_path, "t,yaw_deg,gyro z [deg/s]\n1,180,90\n", read_imu)
    assert imu == [Heading(1, math.pi), Gyro(1, math.pi / 2)]
    with pytest.raises(InputError, match="for degrees"):
        read(tmp_path, "time,yaw\n1,350\n2,10\n", read_imu)
