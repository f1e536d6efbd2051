"""Logs as other programs write them. Each sample follows that program's source or specification."""

import math
import struct
from itertools import accumulate

import numpy as np
import pymap3d
import pytest

from localization_nodes.errors import InputError
from localization_nodes.formats.matches import read_matches
from localization_nodes.formats.sensor_files import imu_table, read_gnss, read_imu, read_odometry
from localization_nodes.fusion.measurements import Fix, GroundVelocity, Heading, LocalFix

FIXES = [(1700000000.25, 52.5, 13.25, 80.0, 2.0), (1700000001.25, 52.5001, 13.2501, 81.5, 2.0)]
GNSS = {
    "plotjuggler": "__time,/fix/altitude,/fix/header/stamp/nanosec,/fix/header/stamp/sec,"
    "/fix/latitude,/fix/longitude,/fix/position_covariance[0],/fix/position_covariance[4],"
    "/odom/header/stamp/nanosec,/odom/header/stamp/sec,/odom/twist/twist/angular/z,"
    "/odom/twist/twist/linear/x,\n"
    "1700000000.3,80,250000000,1700000000,52.5,13.25,4,4,,,,,\n"
    "1700000000.6,,,,,,,,500000000,1700000000,0.5,1.5,\n"
    "1700000001.3,81.5,250000000,1700000001,52.5001,13.2501,4,4,,,,,\n",
    "rostopic": "%time,field.header.seq,field.header.stamp,field.header.frame_id,"
    "field.status.status,field.latitude,field.longitude,field.altitude,"
    "field.position_covariance0,field.position_covariance4\n"
    "1699999999300000000,0,1699999999250000000,gps,-1,1.0,1.0,0.0,0,0\n"
    "1700000000300000000,1,1700000000250000000,gps,0,52.5,13.25,80.0,4.0,4.0\n"
    "1700000001250000000,2,0,gps,0,52.5001,13.2501,81.5,4.0,4.0\n",
    "rosbag_to_csv": "time,.header.seq,.header.stamp.secs,.header.stamp.nsecs,.header.frame_id,"
    ".status.status,.latitude,.longitude,.altitude,.position_covariance\n"
    "2023/11/15/07:13:20.300000,1,1700000000,250000000,gps,0,52.5,13.25,80.0,"
    '"(4.0, 0.0, 0.0, 0.0, 4.0, 0.0, 0.0, 0.0, 9.0)"\n'
    "2023/11/15/07:13:21.300000,2,1700000001,250000000,gps,0,52.5001,13.2501,81.5,"
    '"(4.0, 0.0, 0.0, 0.0, 4.0, 0.0, 0.0, 0.0, 9.0)"\n',
    "px4 1.14": "timestamp,time_utc_usec,lat,lon,alt,alt_ellipsoid,eph,fix_type\n"
    "59250000,0,0,0,0,0,99,0\n60250000,0,525000000,132500000,40000,80000,2,3\n"
    "61250000,1700000001250000,525001000,132501000,41500,81500,2,3\n",
    "px4 1.15": "timestamp,latitude_deg,longitude_deg,altitude_msl_m,time_utc_usec,eph\n"
    "60250000,52.5,13.25,80,1700000000250000,2\n61250000,52.5001,13.2501,81.5,1700000001250000,2\n",
    "sensor logger": "time,seconds_elapsed,bearingAccuracy,verticalAccuracy,horizontalAccuracy,"
    "speed,altitude,longitude,latitude\n1700000000250000000,0.1,-1,3,2,-1,80,13.25,52.5\n"
    "1700000001250000000,1.1,-1,3,2,-1,81.5,13.2501,52.5001\n",
    "gnsslogger": "# Raw,utcTimeMillis,TimeNanos\n#\n# Fix,Provider,LatitudeDegrees,"
    "LongitudeDegrees,AltitudeMeters,SpeedMps,AccuracyMeters,BearingDegrees,UnixTimeMillis\n"
    "Raw,1700000000000,100\nFix,GPS,52.5,13.25,80,0,2,0,1700000000250\n"
    "Fix,NLP,52.6,13.3,,,500,,1700000000900\nFix,GPS,52.5001,13.2501,81.5,0,2,0,1700000001250\n",
    "phyphox": '"Time (s)","Latitude (°)","Longitude (°)","Height (m)","Horizontal Accuracy (m)"\n'
    "1.70000000025E9,5.25E1,1.325E1,8.0E1,2.0E0\n1.70000000125E9,5.25001E1,1.32501E1,8.15E1,2E0\n",
    "slashed dates": "time,.latitude,.longitude,.altitude,.eph\n"
    "2023/11/14/22:13:20.25,52.5,13.25,80,2\n2023/11/14/22:13:21.25,52.5001,13.2501,81.5,2\n",
    "bag2csv": "rosbagTimestamp,header,seq,stamp,secs,nsecs,frame_id,status,status,service,"
    "latitude,longitude,altitude,position_covariance\n"
    '1699999999300000000,,0,,1699999999,250000000,gps,,-1,1,1,1,0,"[0, 0, 0, 0, 0, 0, 0, 0, 0]"\n'
    '1700000000300000000,,1,,1700000000,250000000,gps,,0,1,52.5,13.25,80,"[4, 0, 0, 0, 4]"\n'
    '1700000001300000000,,2,,1700000001,250000000,gps,,0,1,52.5001,13.2501,81.5,"[4,0,0,0,4]"\n',
    "px4 through plotjuggler": "__time,sensor_gps/alt,sensor_gps/eph,sensor_gps/lat,sensor_gps/lon,"
    "sensor_gps/time_utc_usec\n60.25,80000,2,525000000,132500000,0\n60.5,,,,,\n"
    "61.25,81500,2,525001000,132501000,1700000001250000\n",
    "gnsslogger 1": "# Fix,Provider,Latitude,Longitude,Altitude,Speed,Accuracy,(UTC)TimeInMs\n"
    "Fix,fused,52.5,13.25,80,0,2,1700000000250\nFix,network,52.6,13.3,,,500,1700000000900\n"
    "Fix,fused,52.5001,13.2501,81.5,0,2,1700000001250\n",
    "matlab mobile": "Timestamp,latitude,longitude,altitude,hacc\n"
    "14-Nov-2023 22:13:20.250,52.5,13.25,80,2\n14-Nov-2023 22:13:21.250,52.5001,13.2501,81.5,2\n",
    "packed dates": "time,lat,lon,alt,eph\n"
    "20231114221320250,52.5,13.25,80,2\n20231114T221321.25Z,52.5001,13.2501,81.5,2\n",
    "a label": "# format: time lat lon alt eph\n"
    "1700000000.25 52.5 13.25 80 2\n1700000001.25 52.5001 13.2501 81.5 2\n",
    "two parts": "sec nanosec lat [degE7] lon [degE7] alt [mm] std [cm]\n"
    "1700000000 250000000 525000000 132500000 80000 200\n"
    "1700000001 250000000 525001000 132501000 81500 200\n",
}


@pytest.fixture
def saved(tmp_path):
    def save(content, name="log.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


def assert_fixes(readings):
    fixes = [each for each in readings if isinstance(each, Fix)]
    rows = [(f.stamp, f.latitude, f.longitude, f.altitude, f.sigma[1]) for f in fixes]
    np.testing.assert_allclose(rows, FIXES, rtol=0, atol=1e-9)


@pytest.mark.parametrize("name", GNSS)
def test_every_logger_gives_the_same_fixes(saved, name, caplog):
    assert_fixes(read_gnss(saved(GNSS[name])))
    assert not caplog.text


def test_one_export_of_several_topics_serves_each_sensor(saved):
    (wheels,) = read_odometry(saved(GNSS["plotjuggler"]))
    assert (wheels.stamp, wheels.speed, wheels.yaw_rate) == (1700000000.5, 1.5, 0.5)


def test_no_column_is_taken_from_another_topic(saved):
    names = "/r/imu/angular_velocity/z,/r/odom/twist/twist/angular/z,/r/odom/twist/twist/linear/x"
    (wheels,) = read_odometry(saved(f"__time,{names}\n1,9,,\n2,,0.5,1.5\n"))
    assert (wheels.stamp, wheels.speed, wheels.yaw_rate) == (2, 1.5, 0.5)


def test_a_stated_unit_that_gives_an_absurd_rate_is_doubted(saved, caplog):
    read_gnss(saved("time [ms],lat,lon\n1700000000,52,13\n1700000001,52,13\n"))
    assert "is the unit of time right?" in caplog.text


def test_degrees_that_show_only_in_a_few_turns_are_doubted(saved, caplog):
    rows = "".join(f"{i},{25 if i < 3 else 0.5}\n" for i in range(100))
    read_imu(saved(f"time,yawrate\n{rows}"))
    assert "yaw_rate (deg/s)" in caplog.text


def test_two_topics_that_fit_equally_are_refused(saved):
    with pytest.raises(InputError, match=r"/cmd_vel/linear/x and /odom/.* could both be the speed"):
        read_odometry(saved("__time,/cmd_vel/linear/x,/odom/twist/twist/linear/x\n1,2,3\n"))


def test_rostopic_counts_nanoseconds_in_simulated_time_too(saved):
    text = "%time,field.twist.linear.x\n2500000000,1\n200500000000,1\n"
    assert [each.stamp for each in read_odometry(saved(text))] == [2.5, 200.5]


def test_an_imu_s_orientation_gives_its_yaw(saved):
    names = ",".join(f"field.orientation.{axis}" for axis in "xyzw")
    text = (
        f"%time,{names},field.angular_velocity.z\n1000000000,0,0,0.6,0.8,0.5\n2000000000,0,0,0,1,0"
    )
    (heading,) = (each for each in read_imu(saved(text)) if isinstance(each, Heading))
    assert (heading.stamp, heading.yaw) == (1, pytest.approx(2 * math.asin(0.6)))


def test_px4_s_gyro_points_down_and_takes_utc_from_the_gps_beside_it(saved):
    saved(GNSS["px4 1.15"], "log_sensor_gps_0.csv")
    text = "timestamp,gyro_rad[0],gyro_rad[1],gyro_rad[2],accelerometer_m_s2[2]\n"
    table = imu_table(saved(text + "60500000,0.1,0.2,0.3,-9.8\n", "log_sensor_combined_0.csv"))
    row = table.stacked("time", "roll_rate", "pitch_rate", "yaw_rate", "az")[0]
    assert row.tolist() == [1700000000.5, 0.1, -0.2, -0.3, 9.8]


@pytest.mark.parametrize(
    "text",
    [
        "time,lat,N/S,lon,E/W\n0,33.9,S,70.6,W\n",
        "time,lat,lat_dir,lon,lon_dir\n0,-33.9,South,70.6,west\n",
        "time,LATITUDE N/S,LONGITUDE E/W\n0,33.9S,W70.6\n",
        f"time,lat (rad),lon (rad)\n0,{math.radians(-33.9)},{math.radians(-70.6)}\n",
        "time,x,y,z\n0,{},{},{}\n".format(*pymap3d.geodetic2ecef(-33.9, -70.6, 500)),
    ],
)
def test_a_place_in_the_south_west(saved, text):
    (fix,) = read_gnss(saved(text))
    assert (fix.latitude, fix.longitude) == pytest.approx((-33.9, -70.6), abs=1e-8)


def test_px4_s_local_position_points_north_east_and_down(saved):
    (fix,) = read_gnss(saved("timestamp,ref_timestamp,x,y,z\n60000000,1,1,2,3\n"))
    assert (fix.stamp, fix.east, fix.north, fix.up) == (60, 2, 1, -3)


def test_a_spreadsheet_s_days_are_dates(saved, caplog):
    rows = "".join(f"{45244.5 + second / 86400},52.5,13.25\n" for second in range(3))
    stamps = [fix.stamp for fix in read_gnss(saved(f"time,lat,lon\n{rows}"))]
    assert stamps == [1699963200, 1699963201, 1699963202] and "days since 1900" in caplog.text


@pytest.mark.parametrize(
    ("name", "header", "row", "sign"),
    [
        ("Gyroscope.csv", "time,seconds_elapsed,z,y,x", "0,0,0.3,0.2,0.1", 1),
        ("a.csv", '"Time (s)","X (rad/s)","Y (rad/s)","Z (rad/s)"', "0,0.1,0.2,0.3", 1),
        (
            "a.csv",
            "timestamp,omega_x,omega_y,omega_z,alpha_x,alpha_y,alpha_z",
            "0,0,0,0.3,0,0,9",
            1,
        ),
        ("a.csv", "timestamp, a_x, a_y, a_z, alpha_x, alpha_y, alpha_z", "0,0,0,9,0,0,0.3", 1),
        ("a_sensor_gyro_0.csv", "timestamp,timestamp_sample,x,y,z", "0,0,0.1,0.2,0.3", -1),
        ("a.csv", "timestamp,rollspeed,pitchspeed,yawspeed", "0,0.1,0.2,0.3", -1),
    ],
)
def test_a_gyro_under_other_names(saved, name, header, row, sign):
    (gyro,) = read_imu(saved(f"{header}\n{row}\n", name))
    assert gyro.yaw_rate == 0.3 * sign


def test_an_accelerometer_s_bare_axes_are_no_rates_and_g_is_recognized(saved):
    with pytest.raises(InputError, match="yaw_rate"):
        read_imu(saved("time,z,y,x\n0,9.8,0,0\n", "Accelerometer.csv"))
    (gyro,) = read_imu(saved("time,gx,gy,gz,ax,ay,az\n0,0,0,0.3,0,0,1\n"))
    assert gyro.force == (0, 0, 9.80665)


@pytest.mark.parametrize(
    "header",
    [
        "t,v,w",
        "t,V [m/s],W [rad/s]",
        "time,vx,vth",
        "Time Since Start (seconds), Velocity (m/s), Yaw Rate",
    ],
)
def test_wheels_under_other_names(saved, header):
    (wheels,) = read_odometry(saved(f"{header}\n0,1.5,0.3\n"))
    assert (wheels.speed, wheels.yaw_rate) == (1.5, 0.3)


@pytest.mark.parametrize(
    ("reader", "header", "row", "said"),
    [
        (read_gnss, "time,lat,lon", "1.70E+09,52.5{0:04},13", "give finer times"),
        (read_gnss, "time,lat,lon", "{0},0.916{0:04},0.23", "if they are radians"),
        (read_gnss, "time,x,y", "{0},13.25,52.5{0:04}", "if they are degrees"),
        (read_gnss, "time,lat,lon", "{0}0,52.5,13", "10 s apart"),
        (read_gnss, "time,lat,lon", "{0}00000.5,52.5,13", "microseconds"),
        (read_odometry, "time,vx,vy", "{0}.5,1,1", "large y part"),
        (read_imu, "time,yaw", "{0}.5,1{0:02}", "yaw starts at 100"),
    ],
)
def test_what_may_be_misread_is_said(saved, caplog, reader, header, row, said):
    reader(saved("\n".join((header, *map(row.format, range(20))))))
    assert said in caplog.text


def test_fixes_in_local_metres(saved):
    assert read_gnss(saved("t,north [cm],east [cm]\n1,200,300\n")) == [LocalFix(1, 3, 2)]


@pytest.mark.parametrize("header", ["", "a;b;c;d;e;f\n"])
def test_columns_can_be_named(saved, header):
    rows = "13,25;ok;52,5;1700000000250;80;2\n13,2501;ok;52,5001;1700000001250;81,5;2\n"
    with pytest.raises(InputError, match="--gnss-columns"):
        read_gnss(saved(header + rows))
    assert_fixes(read_gnss(saved(header + rows), "lon,-,lat,time [ms],alt,sigma"))


@pytest.mark.parametrize(
    ("name", "factor"),
    [
        ("yaw_rate (rad/sec)", 1),
        ("Yaw Rate [rad s^-1]", 1),
        ("yaw_rate_radps", 1),
        ("YawRate (°/s)", math.pi / 180),
        ("yaw rate, degrees per second", math.pi / 180),
    ],
)
def test_units_in_any_spelling(saved, name, factor):
    (wheels,) = read_odometry(saved(f"time;speed (m/sec);{name}\n1;2;3\n"))
    assert (wheels.speed, wheels.yaw_rate) == (2, pytest.approx(3 * factor))


def test_a_column_in_an_unknown_unit_is_never_dropped_silently(saved, caplog):
    assert read_odometry(saved("time,speed,yaw_rate (ticks)\n1,2,3\n"))[0].yaw_rate is None
    assert "'yaw_rate (ticks)' has no known unit" in caplog.text
    with pytest.raises(InputError, match=r"'speed \(ticks\)' has no known unit"):
        read_odometry(saved("time,speed (ticks)\n1,2\n"))
    with pytest.raises(InputError, match="no value of yaw"):
        read_imu(saved("time,yaw (rad/s)\n1,2\n"))


def clock(seconds, ticks):
    packed = seconds // 3600 % 24 * 10000 + seconds // 60 % 60 * 100 + seconds % 60
    return np.round(packed * ticks, 3)


SECONDS = 45505.3 + np.arange(0, 100, 0.1)  # From 12:38:25.3.


@pytest.mark.parametrize(
    ("cells", "seconds", "said"),
    [
        (clock(SECONDS, 1000), SECONDS, "hhmmssmmm"),
        (clock(SECONDS + 40850, 1), SECONDS + 40850, "hhmmss"),
        (np.round(SECONDS * 1e3), SECONDS, "milliseconds"),
        (np.round((SECONDS - 44000) * 1e6), SECONDS - 44000, "microseconds"),
        (np.round((SECONDS - 45450) * 1e9), SECONDS - 45450, "nanoseconds"),
        (["23:59:59.5", "00:00:00.5"], [86399.5, 86400.5], ""),
        (SECONDS, SECONDS, ""),
        (1.7e9 + np.arange(0, 6000, 600), 1.7e9 + np.arange(0, 6000, 600), ""),
        (np.r_[0:60, 100:160], np.r_[0:60, 100:160], ""),
        (np.r_[45530:45560, 45600:45630], np.r_[45530:45560, 45600:45630], "skip 40 s once"),
        ([0, 200, 400], [0, 200, 400], ""),
        (np.r_[120000:120050], np.r_[120000:120050], ""),
    ],
)
def test_clocks_and_counters_are_not_taken_for_seconds(saved, caplog, cells, seconds, said):
    fixes = read_gnss(saved("time,lat,lon\n" + "".join(f"{cell},52,13\n" for cell in cells)))
    np.testing.assert_allclose([fix.stamp for fix in fixes], seconds, rtol=0, atol=1e-6)
    assert said in caplog.text if said else not caplog.text


def test_a_stated_unit_of_time_is_believed(saved, caplog):
    assert read_odometry(saved("time [s],speed\n1000,1\n2000,1\n"))[1].stamp == 2000
    assert not caplog.text


@pytest.mark.parametrize("cell", ["#DIV/0!", "#N/A", "#WERT!", "#NAME?", "nan"])
@pytest.mark.parametrize("header", ["", "x1,y1,x2,y2\n"])
@pytest.mark.parametrize("separator", ", ")
def test_a_spreadsheet_s_error_shifts_no_row(saved, cell, header, separator):
    good = "1,2,3,4\n"
    for rows, line in ((f"{cell},2,3,4\n{good}", 1), (f"{good}{cell},{cell},{cell},{cell}\n", 2)):
        with pytest.raises(InputError, match=f"line {line + bool(header)}: x1"):
            read_matches(saved((header + rows).replace(",", separator)))


def test_comments_that_end_like_errors_stay_comments(saved):
    assert len(read_matches(saved("#Careful! These are pixels\n1,2,3,4 #good?!\n"))[0]) == 1


def ubx(kind, payload):
    body = kind + struct.pack("<H", len(payload)) + payload
    sums = list(accumulate(body))
    return b"\xb5\x62" + body + bytes((sums[-1] % 256, sum(sums) % 256))


def nav_pvt(second, latitude, longitude, height, fix_type=3, length=92):
    time = struct.pack("<IH5BBIi", 0, 2023, 11, 14, 22, 13, second, 7, 20, 250_000_000)
    place = round(longitude * 1e7), round(latitude * 1e7), round(height * 1e3), 0
    rest = struct.pack(
        "<4B4i2I5iI", fix_type, 1, 0, 9, *place, 2000, 3000, 300, -400, 0, 500, 0, 100
    )
    return ubx(b"\x01\x07", (time + rest).ljust(length, b"\0"))


@pytest.mark.parametrize("length", [84, 92], ids=["u-blox 7", "later"])
def test_a_binary_u_blox_log(saved, caplog, length):
    first, second = (nav_pvt(20 + i, *fix[1:4], length=length) for i, fix in enumerate(FIXES))
    noise = b"# A title\n$GPTXT,01,01,02,u-blox*00\r\n" + nav_pvt(19, 1, 1, 0, fix_type=0)
    readings = read_gnss(saved(noise + first + first[:40] + second + ubx(b"\x01\x04", bytes(18))))
    assert_fixes(readings)
    velocity = next(each for each in readings if isinstance(each, GroundVelocity))
    assert (velocity.east, velocity.north, velocity.variance) == pytest.approx((-0.4, 0.3, 0.01))
    assert "1 NAV-PVT messages with a bad checksum" in caplog.text


@pytest.mark.parametrize(
    ("content", "reader", "cause"),
    [
        (ubx(b"\x02\x15", bytes(16)), read_gnss, "has RXM-RAWX, but no NAV-PVT"),
        (nav_pvt(1, 0, 0, 0, fix_type=0), read_gnss, "none of its 1 NAV-PVT messages has a fix"),
        (b"ULog\x01\x125\x01", read_gnss, "ulog2csv"),
        (bytes(range(256)) * 9, read_imu, "it is binary"),
        ("time,lat,lon\n1,4807.038,1131.0\n", read_gnss, "ddmm"),
        ("time,lat,lon\n1,525000000,132500000\n", read_gnss, "degE7"),
        ("time,speed,yaw_rate\n1,1,45\n", read_odometry, r"yaw_rate \(deg/s\)"),
        ("timestamp,timestamp_sample,vx\n1,1,1\n", read_odometry, "north and east"),
        ("1,2,3\n", read_odometry, "no header.*--odometry-columns"),
    ],
    ids=range(9),
)
def test_refusals_give_the_true_cause(saved, content, reader, cause):
    with pytest.raises(InputError, match=cause):
        reader(saved(content))


def test_the_shared_exports_hold_the_same_fixes(data):
    first, *others = (
        [(f.stamp, f.latitude, f.longitude, f.altitude) for f in read_gnss(path)]
        for name in ("plotjuggler", "px4", "px4_new")
        for path in [data / "mistakes" / "files" / f"{name}.csv"]
    )
    assert first[0] == (1700000000.3, 52.5045997, 13.3736918, 80.236)
    for other in others:
        np.testing.assert_allclose(other, first, rtol=0, atol=1e-6)
