"""How far ahead rows are sent and when they are repeated, from the delays that are measured.

While every row arrives in time, the controller's prediction is exact, and any feedback is stable.
A row that is lost or late goes unnoticed for a round trip D, in which the prediction is wrong. The
least-energy way to remove an error in H seconds has the gain n²/H on the last of n integrators, so
it answers a missed input with about n²·D/H times that input. Errors die out if H ≥ n²·D.
"""

from __future__ import annotations

from ..protocol.motion import order
from ..scenario.plant import Cadence, Plant

AGE_MEMORY = 0.98  # of the worst age is kept at each report, so that one late report fades
LEAD_PERIODS = 5  # report periods ahead of a window: room for a row, its answer and two repeats
LEAST_LEAD_PERIODS = 2  # room for a row and its answer
MOST_LEAD = 0.6  # of a window; with more, rows would rest on the state before the last window
SCHEDULING = 0.3  # real seconds by which a busy host may run a timer late
COMPUTE_MARGIN = 2  # times the leg's slowest window so far, since the next may be slower
FIRST_LEAD_PERIODS = 10  # a leg's first row has no earlier one to cover for it: room for 4 repeats
DRONE_FIRST_LEAD_PERIODS = 20  # a drone that set off late would be in the others' way
FIRST_LEAD_SECONDS = 1.0  # real ones, at least, for a listener that has just been discovered
FIRST_LEAD_AGES = 3  # a row, the report that lacks it, and the repeat each cross the network
TICK_PERIODS = 0.9  # just under 1, so that no tick is lost
FIELD_PERIODS, FIELD_SECONDS = 2.9, 1.0  # and real seconds, for agents to open a field and answer
FIELD_REPEATS = 1  # more sendings for which a leg's start waits, since every chunk is needed
REPEAT_PERIODS = 1.9  # two reports can show a row missing; just under 2, so that no tick is lost


class Timing:
    """Times are in mission seconds, but for `slowest`, which is in real ones."""

    def __init__(self, plant: Plant, cadence: Cadence) -> None:
        self.period = cadence.period
        self.real_second = cadence.real_time_factor
        self.age = 0.0  # of reports when they arrive, which stands for the network's delay
        self._drones = plant.kind.flies
        self._first_periods = DRONE_FIRST_LEAD_PERIODS if self._drones else FIRST_LEAD_PERIODS
        self._order = order(plant.dynamics)
        self.slowest = 0.0  # window ever
        self._computing = 0.0  # for the present leg's slowest window

    def note_age(self, seconds: float) -> None:
        self.age = max(abs(seconds), AGE_MEMORY * self.age)

    def note_computing(self, real_seconds: float, new_leg: bool = False) -> None:
        self.slowest = max(self.slowest, real_seconds)
        self._computing = max(real_seconds * self.real_second, 0.0 if new_leg else self._computing)

    @property
    def round_trip(self) -> float:
        """From the sending of a row until the reports show whether it has arrived."""
        return REPEAT_PERIODS * self.period + 2 * self.age

    @property
    def correction_time(self) -> float:
        """The least time over which feedback may remove an error, if it is to be stable."""
        return self._order**2 * self.round_trip

    def lead(self, window: float) -> float:
        """How long before a window its rows are worked out."""
        most = max(MOST_LEAD * window, LEAST_LEAD_PERIODS * self.period)
        repeats = max(min(LEAD_PERIODS * self.period, most), SCHEDULING * self.real_second)
        return repeats + self.age + COMPUTE_MARGIN * self._computing

    def first_lead(self, computed: bool) -> float:
        """How long from now a leg can start. `computed`: its first coefficients are at hand."""
        repeats = max(self._first_periods * self.period, FIRST_LEAD_SECONDS * self.real_second)
        computing = 0.0 if computed else COMPUTE_MARGIN * self._computing
        return repeats + FIRST_LEAD_AGES * self.age + computing

    def field_interval(self) -> float:
        """Seconds between two sendings of a field. It is large, so no answer must be on its way."""
        return max(FIELD_PERIODS * self.period, FIELD_SECONDS * self.real_second) + 2 * self.age

    def field_lead(self) -> float:
        """How much sooner than a leg's first row its field is sent."""
        return FIELD_REPEATS * self.field_interval()

    def next_repeat(self, now: float, sent: float, lossy: bool) -> float:
        """When to repeat a row that was first `sent` then.

        A repeat waits for the answer to the first sending. A late link leaves no time for that, so
        if it is `lossy` too, the row first goes out in every tick of its lead. A drone without its
        row halts in the others' way, so its rows always go out in every tick.
        """
        in_lead = now < sent + LEAD_PERIODS * self.period
        if self._drones or (lossy and self.age > self.period and in_lead):
            return now + TICK_PERIODS * self.period
        return max(now + REPEAT_PERIODS * self.period, sent + self.round_trip)
