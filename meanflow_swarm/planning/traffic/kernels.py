"""The compiled loops of the traffic planner and of its executor. Importing this imports numba.

Time is measured in metres, as the distance that a robot drives in it. A *track* is a node or an
edge of the lanes: a node is a track of no length. A robot that is booked leaves, on each track that
it comes near, the interval of times at which another could not set off along it.
"""

from __future__ import annotations

import heapq
import math
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from ..matching.compiled import compiled

OPENS, CLOSES, DEPTH, OWNER = range(4)  # a booking's columns; it overlaps by DEPTH at most
PROBES = 4  # points in each spacing of a path, at which it is booked
DISTANCE_COST = 0.3  # of a metre that is driven, beside its time: waiting is better than wandering
GREED = 1.03  # times the time that is left at least, so that few equal paths are explored
SQUEEZE_COST = 30.0  # of an overlap that the robots can lean out of, for each metre of it
CLASH_COST = 1e5  # of any more overlap, which makes that the last resort
ONWARD = 0.05  # of its lead along a path, by which a place counts as nearer to a robot
HEADWAY = 0.2  # spacings more that a robot waits for another, as it will when the plan is driven


class Tracks(NamedTuple):
    """The nodes, then the edges by their tails, with a grid that finds those near a point."""

    origin: Array
    direction: Array
    length: Array
    give: Array  # m of overlap that robots on it have the room to lean out of
    head: Array
    first_edge: Array  # of each node, and one more
    spacing: float
    corner: complex  # of the grid
    cell: float
    rows: int
    first_in_cell: Array
    in_cell: Array


class Bookings(NamedTuple):
    """Each track's bookings lie together in `table`, sorted by when they open."""

    table: Array
    first: Array
    size: Array
    room: Array
    used: Array  # (1,): rows of the table


class Moves(NamedTuple):
    """The points that cut all paths into moves, robot after robot, with a grid of them."""

    point: Array
    arc: Array  # m along the paths
    time: Array  # at which the plan reaches the point
    left_at: Array  # and the next one
    owner: Array
    by_cell: Array  # and within a cell, by `left_at`
    first_in_cell: Array


@compiled
def gridded(
    starts: Array, ends: Array, reach: float, cell: float, columns: int, rows: int
) -> tuple[Array, Array]:
    """For each cell of a grid at zero, the lines that may come within `reach`, as a sparse row."""
    first = np.zeros(columns * rows + 2, np.int64)
    listed = np.empty(0, np.int32)
    for filling in range(2):
        for line in range(len(starts)):
            a, b = starts[line], ends[line]
            left = max(int((min(a.real, b.real) - reach) / cell), 0)
            right = min(int((max(a.real, b.real) + reach) / cell), columns - 1)
            bottom = max(int((min(a.imag, b.imag) - reach) / cell), 0)
            top = min(int((max(a.imag, b.imag) + reach) / cell), rows - 1)
            for column in range(left, right + 1):
                for index in range(column * rows + bottom, column * rows + top + 1):
                    if filling:
                        listed[first[index + 1]] = line
                    first[index + 2 - filling] += 1
        if not filling:
            for index in range(1, len(first)):
                first[index] += first[index - 1]
            listed = np.empty(first[-1], np.int32)
    return first, listed


@compiled
def footprint(
    tracks: Tracks, points: Array, times: Array, latest: Array, touched: Array, found: Array
) -> int:
    """List the tracks that a path comes near as `touched`, with a booking `found` for each time.

    Gives how many there are, or −1 if those arrays are too short. `latest` is scratch space.
    """
    origin, direction, length, in_cell = (
        tracks.origin,
        tracks.direction,
        tracks.length,
        tracks.in_cell,
    )
    spacing = tracks.spacing
    count = probe = 0
    for leg in range(len(points) - 1):
        way = points[leg + 1] - points[leg]
        if not way and times[leg + 1] == times[leg]:
            continue
        pieces = math.ceil(abs(way) * PROBES / spacing)
        for piece in range(pieces + 1):
            opens, closes, point = times[leg], times[leg + 1], points[leg]
            if pieces:
                point += way * (piece / pieces)
                opens = closes = opens + (closes - opens) * (piece / pieces)
            probe += 1
            cell = (point - tracks.corner) * (1 / tracks.cell)
            index = int(cell.real) * tracks.rows + int(cell.imag)
            first, last = tracks.first_in_cell[index], tracks.first_in_cell[index + 1]
            if count + last - first > len(touched):
                return -1
            for entry in range(first, last):
                track = in_cell[entry]
                local = (point - origin[track]) * direction[track].conjugate()
                beyond = local.real - min(max(local.real, 0.0), length[track])
                squared = beyond * beyond + local.imag * local.imag
                if squared >= spacing * spacing:
                    continue
                half = math.sqrt(spacing * spacing - local.imag * local.imag)
                early = opens - min(local.real + half, length[track])
                late = closes - max(local.real - half, 0.0)
                depth = spacing - math.sqrt(squared)
                # Until it is booked, a row's OWNER is the probe that last touched it.
                row = latest[track]
                goes_on = row < count and touched[row] == track and found[row, OWNER] == probe - 1
                if goes_on and late < math.inf:
                    early = min(early, found[row, OPENS])
                    late = max(late, found[row, CLOSES])
                    depth = max(depth, found[row, DEPTH])
                else:
                    row = latest[track] = count
                    touched[row] = track
                    count += 1
                found[row, OPENS] = early
                found[row, CLOSES] = late
                found[row, DEPTH] = depth
                found[row, OWNER] = probe
    return count


@compiled
def book(bookings: Bookings, touched: Array, found: Array, owner: int) -> bool:
    """Enter a footprint, and say whether the table had room for all of it."""
    table = bookings.table
    for row in range(len(touched)):
        track = touched[row]
        first, count = bookings.first[track], bookings.size[track]
        if count == bookings.room[track]:
            if bookings.used[0] + 2 * count + 2 > len(table):
                return False
            moved = bookings.first[track] = bookings.used[0]
            bookings.room[track] = 2 * count + 2
            bookings.used[0] += bookings.room[track]
            for k in range(count):
                for column in range(4):
                    table[moved + k, column] = table[first + k, column]
            first = moved
        place = first + count
        while place > first and table[place - 1, OPENS] > found[row, OPENS]:
            for column in range(4):
                table[place, column] = table[place - 1, column]
            place -= 1
        for column in range(OWNER):
            table[place, column] = found[row, column]
        table[place, OWNER] = owner
        bookings.size[track] += 1
    return True


@compiled
def cancel(bookings: Bookings, touched: Array, owner: int) -> None:
    """Remove a robot's bookings from these tracks."""
    table = bookings.table
    for track in touched:
        first = kept = bookings.first[track]
        for row in range(first, first + bookings.size[track]):
            if table[row, OWNER] != owner:
                for column in range(4):
                    table[kept, column] = table[row, column]
                kept += 1
        bookings.size[track] = kept - first


@compiled
def _penalty(
    table: Array, first: int, count: int, give: float, since: float, until: float
) -> float:
    """The cost of holding a track for so long, by about how far it comes within others' spacing."""
    cost = 0.0
    for row in range(first, first + count):
        if table[row, OPENS] >= until:
            break
        if table[row, CLOSES] > since:
            overlap = min(table[row, DEPTH], until - table[row, OPENS], table[row, CLOSES] - since)
            cost += SQUEEZE_COST * overlap + CLASH_COST * max(overlap - give, 0.0)
    return cost


@compiled
def overlaps(
    tracks: Tracks, bookings: Bookings, held: Array, times: Array, worst: Array, margin: float
) -> None:
    """Raise each robot's `worst` to its overlap with a path, beyond what the two can lean out of.

    The path takes the tracks `held` in turn, each from one of the `times` to the next. A robot
    that the path only comes within `margin` of in time is raised to zero.
    """
    table = bookings.table
    for leg in range(len(held)):
        track, since = held[leg], times[leg]
        until = since if tracks.length[track] else times[leg + 1]
        for row in range(bookings.first[track], bookings.first[track] + bookings.size[track]):
            overlap = min(table[row, DEPTH], until - table[row, OPENS], table[row, CLOSES] - since)
            if overlap > -margin:
                excess = max(overlap - tracks.give[track], 0.0)
                owner = int(table[row, OWNER])
                worst[owner] = max(worst[owner], excess)


@compiled
def search(
    tracks: Tracks,
    bookings: Bookings,
    start: int,
    goal: int,
    left: Array,
    delay: float,
    turning: float,
) -> tuple[Array, Array, int]:
    """The cheapest path that sets off after `delay`, by safe intervals with soft conflicts.

    `left` has each node's distance to the goal, and `turning` is the cost of a radian. A state is
    a node between two instants at which its bookings open or close. Gives the tracks that the path
    takes, a node and an edge in turn; when it takes each; and the states that were expanded.
    """
    table, firsts, counts, give = bookings.table, bookings.first, bookings.size, tracks.give
    heads, lengths, direction = tracks.head, tracks.length, tracks.direction
    weight, headway = GREED * (1 + DISTANCE_COST), HEADWAY * tracks.spacing
    labels = np.full(len(left), -1)  # where each node's states begin in `best`
    best = [0.0]
    # The node, the edge that led to it, the state before, the label, the time and the cost.
    states = [(start, start, -1, 0, delay, 0.0)]
    queue = [(0.0, 0)]
    cheapest, last, expanded = math.inf, 0, 0
    while queue:
        estimate, state = heapq.heappop(queue)
        if estimate >= cheapest:
            break
        node, came_by, _, label, now, cost = states[state]
        if cost > best[label]:
            continue
        expanded += 1
        if node == goal:
            staying = _penalty(table, firsts[node], counts[node], give[node], now, math.inf)
            if cost + staying < cheapest:
                cheapest, last = cost + staying, state
        next_visit = math.inf
        for row in range(firsts[node], firsts[node] + counts[node]):
            if table[row, CLOSES] > now:
                next_visit = max(table[row, OPENS], now)
                break
        for edge in range(tracks.first_edge[node], tracks.first_edge[node + 1]):
            head, length = heads[edge], lengths[edge]
            if left[head] == math.inf:
                continue
            driving = DISTANCE_COST * length
            if state:
                turn = direction[edge] - direction[came_by]
                driving += turning * math.sqrt(turn.real**2 + turn.imag**2)
            leave, row, end = now, firsts[edge], firsts[edge] + counts[edge]
            while True:
                waiting = 0.0
                if leave > next_visit:
                    waiting = _penalty(table, firsts[node], counts[node], give[node], now, leave)
                    if waiting > CLASH_COST * tracks.spacing / 2:
                        break
                arrive = leave + length
                total = cost + (arrive - now) + driving + waiting
                if labels[head] < 0:
                    labels[head] = len(best)
                    for _ in range(2 * counts[head] + 1):
                        best.append(math.inf)
                label = labels[head]
                for other in range(firsts[head], firsts[head] + counts[head]):
                    if table[other, OPENS] >= arrive:
                        break
                    label += 1 + (table[other, CLOSES] <= arrive + 1e-9)
                if total < best[label] - 1e-9:
                    total += _penalty(table, firsts[edge], counts[edge], give[edge], leave, leave)
                if total < best[label] - 1e-9:
                    best[label] = total
                    heapq.heappush(queue, (total + weight * left[head], len(states)))
                    states.append((head, edge, state, label, arrive, total))
                # The next time to set off is when the next run of passing robots has gone by.
                free = leave
                while row < end and (free == leave or table[row, OPENS] < free):
                    if leave < table[row, CLOSES] < math.inf:
                        free = max(free, table[row, CLOSES] + headway)
                    row += 1
                if free == leave:
                    break
                leave = free
    steps, state = 0, last
    while state:
        steps, state = steps + 1, states[state][2]
    held, times = np.full(2 * steps + 1, start), np.zeros(2 * steps + 2)
    times[-1] = math.inf
    for step in range(steps, 0, -1):
        node, edge, last, _, now, _ = states[last]
        held[2 * step], held[2 * step - 1] = node, edge
        times[2 * step], times[2 * step - 1] = now, now - lengths[edge]
    return held, times, expanded


@compiled
def projected(moves: Moves, points: Array, first: Array, granted: Array) -> Array:
    """Each robot's nearest place on its path, from its move `first` to the arc that is `granted`.

    Where a path comes back on itself the later place is taken, since the robot may be at either.
    """
    arcs = np.empty(len(points))
    for robot in range(len(points)):
        move, least = first[robot], math.inf
        arcs[robot] = moves.arc[move]
        while moves.arc[move] < granted[robot]:
            begin = moves.arc[move]
            length = moves.arc[move + 1] - begin
            direction = (moves.point[move + 1] - moves.point[move]) * (1 / length)
            local = (points[robot] - moves.point[move]) * direction.conjugate()
            along = min(max(local.real, 0.0), length, granted[robot] - begin)
            distance = abs(local - along) - ONWARD * (begin + along)
            if distance < least:
                least, arcs[robot] = distance, begin + along
            move += 1
    return arcs


@compiled
def granted(
    moves: Moves,
    asked: Array,
    cells: Array,
    progress: Array,
    here: Array,
    rate: Array,
    held: Array,
    stride: float,
    apart: float,
    in_the_way: float,
    corner_cut: float,
) -> Array:
    """The arc that each robot may aim at, of the points that are `asked` for in the plan's order.

    `cells` has those round each point. A robot is `here`, at the arc `progress`. It backs
    off from a place that is `in_the_way` of another, and farther if that one is `held` up.
    """
    aim, counted_on = progress.copy(), progress.copy()
    halted = np.zeros(len(progress), np.bool_)
    for k in range(len(asked)):
        move = asked[k]
        robot, point = moves.owner[move], moves.point[move]
        if halted[robot]:
            continue
        reached = moves.arc[move] <= progress[robot]
        for nth in range(cells.shape[1]):
            cell = cells[k, nth]
            for entry in range(moves.first_in_cell[cell], moves.first_in_cell[cell + 1]):
                other = moves.by_cell[entry]
                if moves.left_at[other] >= moves.time[move]:
                    break
                owner = moves.owner[other]
                if (
                    owner != robot
                    and 2 * counted_on[owner] < moves.arc[other] + moves.arc[other + 1]
                ):
                    near = in_the_way if reached and not held[owner] else apart
                    halted[robot] |= abs(moves.point[other] - point) < near
        if reached:
            if halted[robot]:
                aim[robot] = counted_on[robot] = progress[robot] - stride / 2
            continue
        chord = point - here[robot]
        before = move - 1
        while moves.arc[before] > progress[robot]:
            local = (moves.point[before] - here[robot]) * chord.conjugate()
            along = min(max(local.real, 0.0), abs(chord) ** 2)
            halted[robot] |= abs(local - along) >= corner_cut * abs(chord)
            before -= 1
        if not halted[robot]:
            aim[robot] = moves.arc[move]
            step = min(aim[robot] - progress[robot], stride)
            counted_on[robot] = progress[robot] + rate[robot] * step
    return aim
