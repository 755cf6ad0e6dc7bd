"""Simulated runs against the very zonotopes that the checker has computed."""

import numpy as np
from run_oracle import ROOM, assert_runs_obey

OF_A_PLAIN_ODE = {"final_modes": ["default"], "may_end": [], "may_reach_max_jumps": False}


class Enclosures:
    """A state is outside one if a direction separates it from the zonotopes at all points of the step.

    The directions tried are the axes, and those in which the state stands out most by the zonotopes' covariances.
    """

    def __init__(self, theorem):
        self.segments, self.sets = [], []
        self.rows = len(theorem.model.states) + 1
        self.restart = float(theorem.runs.goal.restart.time.low) if theorem.forever else np.inf
        self.lap = float(theorem.end) - self.restart
        theorem.runs.show_sets(self.add)
        self.low, self.high = np.moveaxis(np.reshape([one.bounds for one in self.segments], (-1, self.rows, 2)), -1, 0)

    def add(self, segments, enclosure):
        matrix, box = enclosure.at_points()
        for index, segment in segments.items():
            self.segments.append(segment)
            self.sets.append((matrix[index, :, : self.rows], box[index, :, : self.rows]))

    def hold(self, point):
        """After a restart, the clock is the time less whole laps. At the end of one it may show either end."""
        laps = {max(0, (point.t + side - self.restart) // self.lap) for side in (-ROOM, ROOM)} if self.lap > 0 else ()
        return any(self.hold_at(point, clock) for clock in [point.t - count * self.lap for count in laps] or [point.t])

    def hold_at(self, point, clock):
        state = np.append(point.x, clock)
        room = ROOM * (1 + abs(state))
        near = np.flatnonzero(((self.low - room <= state) & (state <= self.high + room)).all(1))
        return any(self.segments[row].mode == point.mode and self.may_hold(row, state, room) for row in near)

    def may_hold(self, row, state, room):
        matrix, box = self.sets[row]
        centres, generators = matrix[..., 0], matrix[..., 1:]
        spread = np.hstack([*generators, (centres - centres.mean(0)).T, np.diag(box.max(0) + room)])
        scales = abs(spread).sum(1)
        scaled = spread / scales[:, None]
        outward = (state - centres.mean(0)) / scales @ np.linalg.pinv(scaled @ scaled.T) / scales
        directions = np.vstack([outward, np.eye(self.rows), -np.eye(self.rows)])
        reach = centres @ directions.T + abs(directions @ generators).sum(2) + (box + room) @ abs(directions).T
        return (directions @ state <= reach.max(0)).all()


def assert_zonotopes_hold(data, theorem, runs=3, seed=0):
    """The oracle gives up on a run with many jumps, which is no fault if there are as many moves for them."""
    takes = sum(track["moves"].count("take") for cell in data["cells"] for track in cell["tracks"])
    summary = OF_A_PLAIN_ODE | theorem.summary() | {"may_pile_up": False, "stages": takes}
    return assert_runs_obey(data, summary, runs, seed, Enclosures(theorem))
