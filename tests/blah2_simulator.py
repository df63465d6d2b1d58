"""Passive radar logs as blah2 writes them, from a simulator that shares no code with the testbed.

Six receivers near an airport hear four aircraft by the light of two transmitters. Paths are measured in Earth-centred
coordinates on WGS 84, so a mistake in the testbed's geodesy, units or signs is not repeated here.
"""

import csv
import json
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

SEMI_MAJOR_AXIS, FLATTENING = 6_378_137.0, 1 / 298.257223563
ECCENTRICITY_SQUARED = FLATTENING * (2 - FLATTENING)
SPEED_OF_LIGHT = 299_792_458.0

# Places are latitude and longitude (degrees), and height above the ellipsoid (m).
ORIGIN = (51.47, -0.454, 25)
TRANSMITTERS = {"east": ((51.424, -0.175, 310), 204.64e6), "north": ((51.66, -0.5, 190), 225.648e6)}
RECEIVERS = {
    "rx1": ((51.55, -0.6, 70), "east"),
    "rx2": ((51.40, -0.62, 60), "north"),
    "rx3": ((51.54, -0.35, 40), "north"),
    "rx4": ((51.39, -0.38, 30), "east"),
    "rx5": ((51.47, -0.47, 35), "east"),
    "rx6": ((51.48, -0.72, 45), "north"),
}
ARRAY_LOGS = ("rx1", "rx3", "rx5")  # the others write one scan a line

DOPPLER_STD, MAX_DOPPLER = 1, 250  # (Hz)
RANGE_STD, MAX_RANGE = 50, 60_000  # (m)
DETECTION_PROBABILITY, CLUTTER_RATE = 0.85, 3

# Along east, north and up at the origin
AIRCRAFT = 4
LEAST_POSITION, GREATEST_POSITION = (-10_000, -10_000, 2500), (10_000, 10_000, 6000)
VELOCITY_STD = (60, 60, 4)
ACCELERATION_DENSITY = 1  # (m²/s³)

START = datetime(2024, 5, 17, 9, 30, tzinfo=UTC)
DURATION = 120  # (s)


def to_earth_centred(lat, lon, alt):
    lat, lon = np.radians(lat), np.radians(lon)
    normal = SEMI_MAJOR_AXIS / np.sqrt(1 - ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
    from_axis = (normal + alt) * np.cos(lat)
    z = (normal * (1 - ECCENTRICITY_SQUARED) + alt) * np.sin(lat)
    return np.array([from_axis * np.cos(lon), from_axis * np.sin(lon), z])


def to_geodetic(x, y, z):
    """By fixed-point iteration on the latitude, which gains two digits each time."""
    from_axis = np.hypot(x, y)
    lat = np.arctan2(z, from_axis)
    for _ in range(8):
        normal = SEMI_MAJOR_AXIS / np.sqrt(1 - ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
        lat = np.arctan2(z + ECCENTRICITY_SQUARED * normal * np.sin(lat), from_axis)
    alt = from_axis * np.cos(lat) + z * np.sin(lat) - SEMI_MAJOR_AXIS**2 / normal
    return np.degrees(lat), np.degrees(np.arctan2(y, x)), alt


def local_axes(lat, lon):
    """Rows: the directions east, north and up."""
    lat, lon = np.radians(lat), np.radians(lon)
    east = np.array([-np.sin(lon), np.cos(lon), 0])
    up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    return np.array([east, np.cross(up, east), up])


def fly(times, generator):
    """By time (ms, increasing from 0), the Earth-centred positions and velocities, with a row for each aircraft.

    White acceleration is integrated exactly over each gap, so nothing is interpolated. It is the same in every
    direction, so it needs no turning into the Earth's axes.
    """
    axes = local_axes(*ORIGIN[:2])
    positions = to_earth_centred(*ORIGIN) + generator.uniform(LEAST_POSITION, GREATEST_POSITION, (AIRCRAFT, 3)) @ axes
    velocities = generator.normal(0, VELOCITY_STD, (AIRCRAFT, 3)) @ axes
    states = {0: (positions, velocities)}
    for time, gap in zip(times[1:], np.diff(times) / 1000, strict=True):
        kick, wander = generator.normal(0, np.sqrt(ACCELERATION_DENSITY * gap), (2, AIRCRAFT, 3))
        positions = positions + gap * (velocities + kick / 2 + wander / np.sqrt(12))
        velocities = velocities + kick
        states[time] = (positions, velocities)
    return states


def echoes(receiver, positions, velocities):
    """Without noise: the path less the baseline (m), and the Doppler shift (Hz), positive when the path shortens."""
    place, transmitter = RECEIVERS[receiver]
    source, frequency = TRANSMITTERS[transmitter]
    ends = np.array([to_earth_centred(*source), to_earth_centred(*place)])
    legs = positions - ends[:, None]
    lengths = np.linalg.norm(legs, axis=2)
    lengthening = ((legs * velocities).sum(axis=2) / lengths).sum(axis=0)
    return lengths.sum(axis=0) - np.linalg.norm(ends[0] - ends[1]), -lengthening * frequency / SPEED_OF_LIGHT


def scan(receiver, time, state, generator):
    """In order of delay, and with an SNR that does not tell echoes from clutter."""
    ranges, shifts = echoes(receiver, *state)
    seen = (generator.random(AIRCRAFT) < DETECTION_PROBABILITY) & (ranges <= MAX_RANGE) & (abs(shifts) <= MAX_DOPPLER)
    clutter = generator.poisson(CLUTTER_RATE)
    ranges = np.append(generator.normal(ranges, RANGE_STD)[seen], generator.uniform(0, MAX_RANGE, clutter))
    shifts = np.append(generator.normal(shifts, DOPPLER_STD)[seen], generator.uniform(-1, 1, clutter) * MAX_DOPPLER)
    order = np.argsort(ranges)
    return {
        "timestamp": 1000 * int(START.timestamp()) + time,
        "delay": (ranges[order] / 1000).round(4).tolist(),
        "doppler": shifts[order].round(2).tolist(),
        "snr": generator.uniform(8, 25, len(order)).round(2).tolist(),
    }


def write_recording(folder, seed, duration=DURATION):
    """Write a log for each receiver, which scans once a second on a phase of its own, and truth.csv."""
    folder, generator = Path(folder), np.random.default_rng(seed)
    folder.mkdir(parents=True, exist_ok=True)
    phases = generator.choice(np.arange(1, 1000), len(RECEIVERS), replace=False).tolist()
    scan_times = {name: range(phase, 1000 * duration, 1000) for name, phase in zip(RECEIVERS, phases, strict=True)}
    truth_times = range(0, 1000 * duration + 1, 1000)
    states = fly(sorted(set(truth_times).union(*scan_times.values())), generator)

    for receiver, times in scan_times.items():
        scans = [scan(receiver, time, states[time], generator) for time in times]
        if receiver in ARRAY_LOGS:
            (folder / f"{receiver}.detection").write_text(json.dumps(scans, separators=(",", ":")))
        else:
            (folder / f"{receiver}.jsonl").write_text("".join(f"{json.dumps(each)}\n" for each in scans))

    with (folder / "truth.csv").open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["time", "target", "lat", "lon", "alt"])
        for time in truth_times:
            stamp = f"{START + timedelta(milliseconds=time):%Y-%m-%dT%H:%M:%SZ}"
            for number, position in enumerate(states[time][0], 1):
                lat, lon, alt = to_geodetic(*position)
                writer.writerow([stamp, f"aircraft-{number}", f"{lat:.8f}", f"{lon:.8f}", f"{alt:.3f}"])
    return folder
