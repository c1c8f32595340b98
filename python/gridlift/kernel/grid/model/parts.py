"""A state of a grid problem as it was stated: its physics, its allowed topologies and its cost."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridlift.kernel.algebra.constraints import Constraint
from gridlift.kernel.algebra.evaluation import ACCURACY
from gridlift.kernel.algebra.polynomial import Poly, concatenate
from gridlift.kernel.algebra.space import Box
from gridlift.kernel.arrays import Floats, Ints
from gridlift.kernel.grid.data.costs import NO_COSTS
from gridlift.kernel.grid.model.check import State
from gridlift.kernel.grid.model.circuit import Flows
from gridlift.kernel.grid.model.dispatch import Dispatch
from gridlift.kernel.grid.model.limits import stated_limits
from gridlift.kernel.grid.model.objective import (
    COST,
    LOSSES,
    REDISPATCH,
    served,
    served_in,
    stopped_output,
    stopped_output_of,
)
from gridlift.kernel.grid.model.physics import Physics
from gridlift.kernel.grid.model.topology import Topology
from gridlift.kernel.grid.radial.series import RadialVariables
from gridlift.kernel.grid.security.response import Response


class Supply(NamedTuple):
    """Where a box limits all that the sources of some buses give. Narrowing that tightens the cuts
    and lifts there."""

    buses: Ints
    numbers: Ints


def supplied_buses(dispatch: Dispatch) -> Ints:
    """Not those where an action can stop or move a source."""
    return np.setdiff1d(dispatch.ranged_buses, dispatch.sources.bus[dispatch.gates.varying])


def supply_limits(dispatch: Dispatch, box: Box) -> tuple[Floats, Floats]:
    least, most = (x[supplied_buses(dispatch)].enclosure(box) for x in dispatch.bus_limits())
    return least[0], most[1]


@dataclass(frozen=True, eq=False)
class GridModel(Physics):
    """The base state. `OutageModel` overrides what differs after an outage."""

    topology: Topology
    switch_cost: float
    shed_cost: float | None
    variable_count: int
    """How many variables the problem had once this state's were declared."""
    number: int = 0
    """Its place among the problem's states."""
    objective: str = COST
    """One of `OBJECTIVES`. The sources' costs hold it, but for the load that losses leave out."""
    radial: RadialVariables | None = None
    """Only if the closed lines must form a forest."""

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those of the grid that bear on this problem, and those on its options."""
        layout = self.circuit.actions.layout
        read = (text for text in layout.file.warnings if text != NO_COSTS or self.objective == COST)
        return *read, *layout.notes

    @cached_property
    def cost(self) -> Poly:
        changes = self.circuit.actions.count(self.flows.decisions)
        cost = self.real.cost + self.reactive.cost + changes * self.switch_cost
        cost = cost - served(self.circuit, self.flows) if self.objective == LOSSES else cost
        if self.objective == REDISPATCH and len(self.real.gates.varying):
            cost = cost + stopped_output(self)
        return cost + self.priced(self.flows.shed) if len(self.sheds) else cost

    def priced(self, shares: Poly) -> Poly:
        """What it costs to shed a share of each sheddable load."""
        shed_mw = shares * self.circuit.bus["pd"][self.circuit.sheddable]
        return shed_mw.sum() * float(self.shed_cost or 0.0)

    @property
    def squares(self) -> Poly:
        return concatenate([self.real.squares, self.reactive.squares])

    @cached_property
    def bus_rows(self) -> list[Constraint]:
        """The constraints other than the lines' limits."""
        rows = self.physical_rows + self.topology.rows(self.flows)
        return rows + self.circuit.actions.rows(self.circuit, self.flows)

    @cached_property
    def rows(self) -> dict[str, Constraint]:
        """All that the problem states, by name."""
        rows = [*self.bus_rows, *stated_limits(self.circuit, self.stated_flows)]
        return {row.name: row for row in self.labelled(rows)}

    @property
    def stated_flows(self) -> Flows:
        return self.flows

    def on(self, box: Box) -> "GridModel":
        """The state as the cuts on a box may take it."""
        return self

    def own_cuts(self, box: Box) -> list[Constraint]:
        """Those that only this kind of state has."""
        return []

    @cached_property
    def supplied_buses(self) -> tuple[Ints, Ints]:
        return supplied_buses(self.real), supplied_buses(self.reactive)

    @property
    def base_supply_count(self) -> int:
        return sum(map(len, self.supplied_buses))

    def supplies(self, box: Box) -> tuple[Supply, Supply]:
        """Of real and of reactive power. The base state's are no variables, and end a box."""
        (real, reactive), end = self.supplied_buses, len(box.lower)
        places = np.arange(end - self.base_supply_count, end)
        return Supply(real, places[: len(real)]), Supply(reactive, places[len(real) :])

    def angles(self, box: Box) -> Ints:
        """Where a box limits each line's angle while it is closed, in degrees.

        Those of all states come before the base state's supplies, from the last state to the base.
        """
        end = len(box.lower) - self.base_supply_count - self.number * self.circuit.lines
        return np.arange(end - self.circuit.lines, end)

    @cached_property
    def response(self) -> Response:
        """Only for a problem with a list of outages."""
        topology, sources = self.topology, (self.real.sources, self.reactive.sources)
        assert topology.contingencies
        return Response(self.circuit, sources, topology.contingencies, topology.connected)

    def cost_of_shed(self, shares: Floats) -> float:
        """For a share of each bus's load. No term is negative, so none cancels."""
        return float(shares @ self.circuit.bus["pd"]) * (self.shed_cost or 0.0)

    def cost_of(self, state: State) -> float:
        """From the file's cost curves, in fractions if doubles would cancel."""
        power = self.circuit.base * state.output
        parts = [(self.real.sources.costs, power.real), (self.reactive.sources.costs, power.imag)]
        changes, others = int((state.closed != self.circuit.was_closed).sum()), 0.0
        if setting := state.setting:
            there = np.pad(
                setting.running, (0, len(power) - len(setting.running)), constant_values=True
            )
            parts, changes = [(costs.only(there), at) for costs, at in parts], setting.count
            if self.objective == REDISPATCH:
                others = stopped_output_of(self.circuit, setting.running)
        others += self.switch_cost * changes + self.cost_of_shed(state.shed)
        others -= served_in(self.circuit, state) if self.objective == LOSSES else 0.0
        totals, errors = zip(*(costs.total(at) for costs, at in parts), strict=True)
        cost = float(sum(totals) + others)
        if sum(errors) <= ACCURACY * max(abs(cost), 1.0) or not np.isfinite(cost):
            return cost
        return float(sum(costs.exact_total(at) for costs, at in parts) + Fraction(others))
