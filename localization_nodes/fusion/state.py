"""Everything the estimator knows at one moment."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, NamedTuple, TypeVar

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.fusion.kalman import CHI2
from localization_nodes.fusion.mixture import (
    CORE,
    NO_STATES,
    GaussianMixture,
    Observation,
)
from localization_nodes.fusion.models import (
    BY_GYRO,
    BY_WHEELS,
    CTRA,
    CTRV,
    CV3D,
    INERTIAL,
    UNMEASURED,
    V0,
    YAW,
    Model,
    X,
)
from localization_nodes.fusion.noise import (
    AGILITY,
    DISTURBANCE,
    FAULT,
    FAULT_PRIOR,
    HEADING,
    MODE_SECONDS,
    MOTION_SOURCES,
    SLIP,
    TILT,
    NoiseModes,
    SignalNoise,
)
from localization_nodes.fusion.observations import POSE, POSE_AND_TWIST, VELOCITY

UNKNOWN_POSITION = 1000.0**2
UNKNOWN_SPEED = 15.0**2
UNKNOWN_ANGLE = 10.0**2
SILENCE = 2.5  # Seconds after which a sensor no longer counts as live.
MOTION_LEARNING_SECONDS = 40.0  # In which the motion's noise can change by one mode.
UNMOUNTED = np.zeros(5)  # What a function of the base's own pose is given.
_BRISK_ACCELERATION = 3.0  # m/s^2 or rad/s^2: a third of what tyres' grip allows.
_TRIAL_SECONDS = 5.0  # For which a challenger has no rival.

_Shared = TypeVar("_Shared", bound="Shallow")


class Shallow:
    """Cheap to copy, since the past is kept for late readings."""

    def copy(self: _Shared) -> _Shared:
        twin = object.__new__(type(self))
        twin.__dict__ = self.__dict__.copy()
        return twin


class Frame(Enum):
    """The frame of the state. It is that of whatever places the robot first, so it never jumps."""

    START = "start"
    EARTH = "earth"
    MAP = "map"


class Sensor(Shallow):
    """One sensor's error model, what has been learnt about it, and its health."""

    last = -math.inf
    count = 0
    doubted = 0
    is_doubted = False
    recoveries = 0
    warning = ""

    def prepare(self, state: State, reading: Any) -> None:
        """Called before the state is moved to the reading's time."""
        state.use_body()

    def fuse(self, state: State, reading: Any) -> None:
        raise NotImplementedError

    def calibration(self, state: State, mean: Array) -> dict[str, float]:
        """The estimated errors, for a health report."""
        return {}

    def advice(self, state: State, mean: Array, covariance: Array) -> str:
        """The setting that would apply what was learnt."""
        return ""


def plausible(variance: float | None, least: float, most: float) -> float:
    """A reported variance; `least` if it is missing or absurd."""
    return variance if variance is not None and least <= variance <= most else least


class DeadReckoning(NamedTuple):
    """A pose that only ever adds up motion: x, y, z and yaw when the state's pose was cloned."""

    clone: int
    time: float
    pose: Array
    turned: float = 0.0  # Its yaw less the state's.


@dataclass
class State(Shallow):
    """The tie is four states (x, y, z, angle) that take the state's frame to the other one: from
    the map to the Earth, or back. It turns about `pivot`, where the two first met.
    """

    mixture: GaussianMixture
    kind: int
    kind_with_body: int  # The model to take once a sensor tells which way the body faces.
    may_be_inertial: bool = False
    is_planar: bool = False
    has_one_frame: bool = False  # Poses are given in the frame of the fixes.
    modes: NoiseModes = field(default_factory=NoiseModes)
    sensors: dict[str, Sensor] = field(default_factory=dict)
    time: float = -math.inf
    count: int = 0
    frame: Frame = Frame.START
    is_placed: bool = False
    was_placed: bool = False  # Before the estimator started over.
    has_body: bool = False
    has_heading: bool = False  # From a compass that is known to count from east.
    has_fix: bool = False
    has_height: bool = False
    tie: int | None = None
    pivot: tuple[float, float] = (0.0, 0.0)
    searched: int = YAW
    antenna_reach: float = 0.0
    antenna: tuple[int, ...] = ()  # The states of the antenna whose track is reported.
    receivers: tuple[int, ...] = ()  # The first state of each.
    compass_offsets: tuple[int, ...] = ()
    rate_biases: tuple[int, ...] = ()
    wheel_turn_errors: tuple[int, ...] = ()  # Only another sensor of the heading shows them.
    # Of the six-axis IMU: its name, its own states, and its last rates and force.
    imu: str = ""
    imu_states: Array = field(default_factory=lambda: NO_STATES)
    imu_reading: tuple[float, ...] = ()
    sideslip: float = 1.0  # The mean square of the velocity across the body.
    vibration: float = 0.0  # The variance of its force.
    # Forward, left, up and turn rate, as the sensors that measure them have lately varied.
    signals: tuple[SignalNoise, ...] = (SignalNoise(),) * 4
    # Speed and turn rate, each averaged briefly and at length, and which states they leave
    # unobservable. The sensors list their states that need a change of speed or turn, or of turn.
    trends: tuple[float, ...] = (0.0,) * 4
    held: Array = field(default_factory=lambda: NO_STATES)
    speed_changed_at: float = -math.inf
    turn_changed_at: float = -math.inf
    delays: tuple[int, ...] = ()
    levers: tuple[int, ...] = ()
    turned: float = 0.0
    travelled: float = 0.0
    seconds_learnt: float = 0.0
    fault_seconds: float = 0.0
    # When each kind of knowledge runs out.
    wheels_until: float = -math.inf
    wheel_turn_until: float = -math.inf
    gyro_until: float = -math.inf
    imu_until: float = -math.inf
    tilt_until: float = -math.inf
    compass_until: float = -math.inf
    vision_until: float = -math.inf
    map_until: float = -math.inf
    still_until: float = -math.inf
    turned_at: float = -math.inf  # When a gyro last felt a turn.
    weighed_at: float = -math.inf
    challenged_at: float = -math.inf
    unchallenged: int = 0  # The number of hypotheses before the last challenge.
    replaced_at: float = -math.inf  # When the pose was last replaced instead of corrected.
    # Of x, y, z and yaw: the error that all poses from the map here share, and no filter can see.
    map_variances: Array = field(default_factory=lambda: np.zeros(4))
    vision_clones: tuple[int, ...] = ()  # Each is the first state of a pose at the last frame.
    clone: int = -1
    dead_reckoning: DeadReckoning | None = None
    rest_pose: Array | None = None

    def fork(self) -> State:
        twin = self.copy()
        twin.mixture = self.mixture.copy()
        twin.sensors = {name: sensor.copy() for name, sensor in self.sensors.items()}
        return twin

    @property
    def model(self) -> Model:
        now = self.time
        turn = BY_WHEELS if now < self.wheel_turn_until else UNMEASURED
        is_tilted = self.kind == INERTIAL or now < self.tilt_until
        speed = BY_WHEELS if now < self.wheels_until else UNMEASURED
        return self.kind, speed, BY_GYRO if now < self.gyro_until else turn, int(is_tilted)

    @property
    def has_odometry(self) -> bool:
        return self.time < max(self.wheels_until, self.vision_until) or self.kind == INERTIAL

    @property
    def turns_by_wheels_alone(self) -> bool:
        others = self.gyro_until, self.compass_until, self.vision_until, self.map_until
        return not self.has_fix and self.time >= max(others)

    @property
    def has_lost_heading(self) -> bool:
        """A compass whose offset is known gives it back with its next reading."""
        sources = (YAW, *self.compass_offsets) if self.time < self.compass_until else (YAW,)
        return all(self.covariance[each, each] > 1.0 for each in sources)

    @property
    def is_still(self) -> bool:
        return self.time < self.still_until

    @property
    def is_on_trial(self) -> bool:
        is_recent = self.time < self.challenged_at + _TRIAL_SECONDS
        return is_recent and self.mixture.hypotheses > self.unchallenged

    @property
    def mean(self) -> Array:
        """Of the likeliest Gaussian."""
        return self.mixture.means[self.mixture.best]

    @property
    def covariance(self) -> Array:
        return self.mixture.covariances[self.mixture.best]

    @property
    def tie_states(self) -> list[int]:
        return [] if self.tie is None else list(range(self.tie, self.tie + 4))

    def mode_shares(self) -> Array:
        """Within the likeliest hypothesis."""
        weights = self.mixture.weights[self.mixture.leading]
        shares = np.exp(weights - weights.max())
        return shares / shares.sum()

    def correct(self, observation: Observation) -> Array:
        return self.mixture.correct(self.model, observation, self.held)

    def correct_rate(self, observation: Observation, rate: int, seconds: float) -> Array:
        """While its readings lie beyond their gate, a rate's deviation grows as fast as the rate
        can change. Else one rejection would lead to the next.
        """
        fits = self.correct(observation)
        if fits[self.mixture.best, CHI2] > observation.gate and self.kind != INERTIAL:
            sigma, change = math.sqrt(self.covariance[rate, rate]), _BRISK_ACCELERATION * seconds
            self.mixture.widen({rate: 1.0}, (sigma + change) ** 2 - sigma**2)
        return fits

    def weigh(self, likelihoods: Array, for_fault: float = 0.0, is_ignored: bool = False) -> None:
        """By log-likelihoods. The fault's may exceed the other modes' by `for_fault` at most.

        A mode that leaves the motion free would win whenever a receiver's own filter smooths its
        fixes, so the caller says what the size of the disagreement proves.
        """
        likelihoods = likelihoods.reshape(-1, self.mixture.modes).copy()
        if FAULT in self.modes.names:
            column = self.modes.names.index(FAULT)
            others = self.mixture.weights.reshape(likelihoods.shape).copy()
            others[:, column] = -math.inf
            after = np.logaddexp.reduce(others + likelihoods, axis=1)
            most = after - np.logaddexp.reduce(others, axis=1) + for_fault
            likelihoods[:, column] = (
                most if is_ignored else np.minimum(likelihoods[:, column], most)
            )
        self.mixture.weigh(likelihoods.ravel())

    def learn(self, steps: Sequence[tuple[str, float]] = (), blame: float = 0.0) -> None:
        """After the modes were weighed: move the noise levels, and let the modes interact.

        `blame` is the share of a fault that the sensors of motion are trusted less for afterwards.
        """
        seconds = min(self.time - self.weighed_at, 2.0)
        shares = self.mode_shares()
        fault = blame * float(shares @ self.modes.indicator(FAULT))
        self.fault_seconds += seconds * fault
        if not self.is_still:
            self.seconds_learnt += seconds
            step = seconds / min(MOTION_LEARNING_SECONDS, self.seconds_learnt + 5.0)
            steps = [*steps, *((source, step) for source in (*MOTION_SOURCES, DISTURBANCE))]
        # Many sensors hold their output at rest, which says nothing of their noise.
        is_moving = self.trends[0] > 0.1 or abs(self.trends[2]) > 0.03
        self.modes, spent = self.modes.learnt(shares, steps, is_moving, fault)
        self.mixture.weigh(np.tile(spent, self.mixture.hypotheses))
        priors, self.weighed_at = np.array(self.modes.priors), self.time
        self.mixture.interact(priors / priors.sum(), math.exp(-seconds / MODE_SECONDS))

    def end_fault(self) -> None:
        """Only positions can keep a fault likely. Without them, the sensors of motion are all."""
        if self.time > self.weighed_at + 2 * SILENCE and FAULT in self.modes.names:
            priors, column = np.array(self.modes.priors), self.modes.names.index(FAULT)
            if self.mode_shares()[column] > 10 * FAULT_PRIOR:
                self.mixture.interact(priors / priors.sum(), 0.0)
                self.mixture.weigh(np.zeros(1))

    def add_mode(self, name: str, prior: float = 1.0) -> None:
        if name not in self.modes.names:
            self.modes = self.modes.including(name, prior)
            self.mixture.add_mode(prior)

    def doubt_motion(self) -> None:
        """For a sensor of position, which can tell how noisy the motion is."""
        self.add_mode(FAULT, FAULT_PRIOR)
        for source, is_at_work in (
            (HEADING, self.model[2] != UNMEASURED or self.has_odometry),
            (SLIP, self.has_odometry),
            (DISTURBANCE, self.time < self.compass_until),
            (TILT, self.kind == INERTIAL),
            (AGILITY, self.count > 10 and not (self.has_odometry and self.model[2])),
        ):
            if is_at_work:
                self.add_mode(source)

    def add_tie(self, tie: Sequence[float], variances: Sequence[float]) -> None:
        self.tie = self.mixture.append([0.0] * 4)
        self.mixture.reset(self.tie, tie, variances)

    def clone_pose(self, first: int) -> None:
        noise = np.zeros((1, self.mixture.size))
        noise[0, first : first + 6] = 1e-9
        targets = range(first, first + 6)
        self.mixture.transform(self.model, POSE, CORE, UNMOUNTED[None], targets, noise)

    def use_body(self) -> None:
        """From now on the direction the body faces matters."""
        if not self.has_body:
            self.has_body = True
            self.change_model(self.kind_with_body)
            if self.has_fix:
                self.forget_velocity()
                self.mixture.widen({YAW: 1.0}, UNKNOWN_ANGLE)

    def change_model(self, kind: int) -> None:
        """The velocity is kept, but no longer known well."""
        if kind == self.kind:
            return
        function, column = (POSE_AND_TWIST, 6) if kind >= CTRV else (VELOCITY, 0)
        velocities = self.mixture.values(self.model, function, CORE, UNMOUNTED, 10)
        spread = 1.0 + self.covariance[V0, V0] + self.covariance[V0 + 1, V0 + 1]
        self.kind = kind
        self.mixture.reset(V0, velocities[:, column : column + 3], self._velocity_prior(spread))
        self.mixture.reset(V0 + 3, 0.0, [0.5**2, kind == CTRA])

    def forget_velocity(self) -> None:
        variances = [*self._velocity_prior(UNKNOWN_SPEED), 0.5**2, self.kind == CTRA]
        self.mixture.reset(V0, 0.0, variances)

    def _velocity_prior(self, variance: float) -> list[float]:
        climb = min(variance, 1.0) * (self.kind in (CV3D, INERTIAL) and not self.is_planar)
        return [variance, variance if self.kind < CTRV else 0.0, climb]

    def place(self, x: float, y: float) -> None:
        """Forget the position; the next measurement of it, near here, then sets it."""
        self.mixture.reset(X, [x, y], [UNKNOWN_POSITION] * 2)
        self.is_placed, self.replaced_at, self.rest_pose = True, self.time, None
