"""What Skybrush's ArduCopter flies by itself, with its default parameters.

It climbs straight up from its pad, timed to meet the plan at `HEIGHT`, but it never starts before
the show does. When the plan comes down through that height for the last time, it lands by itself.
"""

from __future__ import annotations

import math

HEIGHT = 2.5  # m above the pad: SHOW_TAKEOFF_ALT
SPOOL_SECONDS = 0.5  # before the drone leaves its pad: MOT_SPOOL_TIME
CLIMB_ACCELERATION = 1.0  # m/s²: WPNAV_ACCEL_Z. The climb is too short to reach its top speed.
LANDING_SPEED = 0.5  # m/s: LAND_SPEED
VERTICAL = 0.05  # m along x or y, by which a descent may stray and still count as the landing

CLIMB_SECONDS = 2 * math.sqrt(HEIGHT / CLIMB_ACCELERATION)
TAKEOFF_SECONDS = SPOOL_SECONDS + CLIMB_SECONDS
LANDING_SECONDS = HEIGHT / LANDING_SPEED
