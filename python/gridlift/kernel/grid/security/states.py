"""An outage's state in polynomials: the base's physics again, and the rows that tie the two."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridlift.kernel.algebra.constraints import Constraint, nonnegative, zero
from gridlift.kernel.algebra.polynomial import (
    Poly,
    concatenate,
    constant,
    rounded,
    stack,
    variables,
)
from gridlift.kernel.algebra.space import Box
from gridlift.kernel.arrays import Complexes, Floats, Ints
from gridlift.kernel.general.problem import Problem
from gridlift.kernel.grid.cuts.gated import gated_limits
from gridlift.kernel.grid.model.check import State
from gridlift.kernel.grid.model.circuit import Flows
from gridlift.kernel.grid.model.dispatch import Dispatch
from gridlift.kernel.grid.model.parts import GridModel, Supply, supplied_buses, supply_limits
from gridlift.kernel.grid.model.physics import declared
from gridlift.kernel.grid.model.sources import OUTWARD
from gridlift.kernel.grid.security.contingencies import Event
from gridlift.kernel.grid.security.response import Response


@dataclass(frozen=True, eq=False)
class Anchor:
    """The base state, as far as an outage's depends on it."""

    p: Poly
    q: Poly
    w: Poly
    shed: Poly
    decisions: Ints
    """The number of each variable of the actions."""

    @classmethod
    def of(cls, base: GridModel) -> "Anchor":
        flows = base.flows
        return cls(base.real.output, base.reactive.output, flows.w, flows.shed, base.decisions)


@dataclass(frozen=True, eq=False, kw_only=True)
class OutageModel(GridModel):
    """If all that the outage loses is open, nothing happens. The state then gets ratings that a
    copy of the base state meets, so that it asks for nothing."""

    event: Event
    anchor: Anchor
    duty: Response
    imbalances: Ints
    """The number of each zone's variable δ."""
    supplied: tuple[Supply, Supply]
    """Its own supplies are variables."""
    base_supplies: int

    @property
    def base_supply_count(self) -> int:
        return self.base_supplies

    def supplies(self, box: Box) -> tuple[Supply, Supply]:
        return self.supplied

    @cached_property
    def supply_numbers(self) -> Ints:
        return np.concatenate([each.numbers for each in self.supplied])

    @cached_property
    def _supply_values(self) -> Poly:
        injection = self.flows.injection
        return concatenate([injection[x.buses, part] for part, x in enumerate(self.supplied)])

    def complete(self, point: Complexes) -> None:
        super().complete(point)
        point[self.supply_numbers] = self._supply_values.at(point).real

    @property
    def extra_cost(self) -> Poly:
        return self.priced(self.flows.shed - self.anchor.shed)

    @cached_property
    def bus_rows(self) -> list[Constraint]:
        return [*self.physical_rows, *self.links, *self.topology.bus_cuts(self.flows.closed)]

    @cached_property
    def links(self) -> list[Constraint]:
        """The rows that name the base state."""
        response, anchor, flows = self.duty, self.anchor, self.flows
        duties, circuit, space = response.duties(self.event), self.circuit, flows.v.space
        delta, bands = variables(space, self.imbalances), response.bands
        due = delta[response.zones[duties.real.bus]] * rounded(space, duties.shares)
        moved = self.real.output - anchor.p - self.real.gated(due)
        banded = duties.tied & (bands > 0)
        held = duties.held_buses[(circuit.vmin < circuit.vmax)[duties.held_buses]]
        sides = delta[response.zones[circuit.ends[response.ties]]]
        room = rounded(space, bands[banded, None]) + moved[banded, None] * [1.0, -1.0]
        rows = [
            zero(moved[duties.tied & ~banded], "share"),
            nonnegative(room, "redispatch"),
            zero((self.reactive.output - anchor.q)[duties.held_reactive], "held reactive power"),
            zero(flows.w[held] - anchor.w[held], "held voltage"),
            nonnegative(flows.shed - anchor.shed, "shed no less"),
            zero((sides[:, 0] - sides[:, 1]) * flows.closed[response.ties], "one imbalance"),
        ]
        units, buses = self._holding
        drift = self.real.gated(flows.w[buses] - anchor.w[buses], units)
        return [*rows, zero(drift, "voltage held by a unit")] if len(units) else rows

    @cached_property
    def _holding(self) -> tuple[Ints, Ints]:
        """The units that hold a voltage only while they are there, and their buses."""
        units, circuit = self.duty.duties(self.event).holding, self.circuit
        units = units[(circuit.vmin < circuit.vmax)[self.real.sources.bus[units]]]
        return units, self.real.sources.bus[units]

    def own_cuts(self, box: Box) -> list[Constraint]:
        supplied = variables(self.flows.v.space, self.supply_numbers) - self._supply_values
        return [zero(supplied, "supply"), self._tie_cuts(box), *self._gate_cuts(box)]

    def _gate_cuts(self, box: Box) -> list[Constraint]:
        """The limits of what the links multiply by a unit's gate."""
        gates, decisions, (units, buses) = self.real.gates, self.flows.decisions, self._holding
        if not len(gates.varying):
            return []
        zones = self.duty.zones[self.real.sources.bus[gates.varying]]
        delta = variables(decisions.space, self.imbalances[zones])
        drift = self.flows.w[buses] - self.anchor.w[buses]
        return [
            gated_limits(gates[gates.varying], decisions, delta, box, "gated imbalance"),
            gated_limits(gates[units], decisions, drift, box, "gated drift"),
        ]

    def _tie_cuts(self, box: Box) -> Constraint:
        """The limits of δ at the ends of each tie, times its β and times 1 − β."""
        numbers = self.imbalances[self.duty.zones[self.circuit.ends[self.duty.ties]]]
        delta, closed = variables(self.flows.v.space, numbers), self.flows.closed[self.duty.ties]
        room = stack([delta - box.lower[numbers], box.upper[numbers] - delta])
        states = stack([closed, 1 - closed])[:, None, None]
        return nonnegative(room[..., None] * states, "switched imbalance")

    def on(self, box: Box) -> GridModel:
        """With constant ratings that hold on the whole box."""
        if not self._may_need_more:
            return self
        surely = self.event.happens(self.settings_on(box)[0])
        rating = self.flows.rating if surely else self._loosest_rating
        return replace(self, flows=replace(self.flows, rating=rating))

    @property
    def stated_flows(self) -> Flows:
        if not self._may_need_more:
            return self.flows
        idle = constant(self.flows.v.space, 1.0)
        for line in self.event.lines.tolist():
            idle = idle * (1 - self.flows.setting[line])
        rating = self.flows.rating * (1 - idle) + self._loosest_rating * idle
        return replace(self.flows, rating=rating)

    @cached_property
    def _may_need_more(self) -> bool:
        """Whether it may not happen, and the base may then pass an emergency rating."""
        circuit = self.circuit
        sure = self.event.happens(circuit.gates.sizes == 0)
        return not sure and bool((self._base_ratings > circuit.line["rate_a"][circuit.rated]).any())

    @cached_property
    def _base_ratings(self) -> Floats:
        """In MVA, for the lines with an emergency rating. Where there is none, all that fits."""
        circuit, normal = self.circuit, self.duty.normal
        vmax = circuit.vmax[circuit.ends]
        current = (np.abs(circuit.admittance) * vmax[:, None, :]).sum(axis=-1)
        most = (current * vmax if circuit.limits_power else current / circuit.end_factors).max(1)
        ratings: Floats = OUTWARD * circuit.base * most
        ratings[normal.rated] = normal.line["rate_a"][normal.rated]
        return ratings[circuit.rated]

    @cached_property
    def _loosest_rating(self) -> Poly:
        circuit = self.circuit
        loosest = np.maximum(self._base_ratings, circuit.line["rate_a"][circuit.rated])
        return rounded(self.flows.v.space, loosest / circuit.base)

    def state(self, point: Complexes) -> State:
        return replace(super().state(point), imbalance=point[self.imbalances].real)


def outage_model(
    problem: Problem, base: GridModel, event: Event, anchor: Anchor, number: int = 1
) -> OutageModel:
    """Declares the state's variables in a problem, which need not be that of `base`."""
    response, label = base.response, f" after {event.outage}"
    circuit, duties = response.circuit_after(event), response.duties(event)
    sources = duties.real.free_of_cost(), duties.reactive.free_of_cost()
    physics = declared(problem, circuit, sources, label, anchor.decisions)
    reach = _imbalance_reach(base, event)
    imbalances = len(problem.space.kinds) + np.arange(len(reach))
    problem.real(f"imbalance{label}", len(reach), -reach, reach)
    supplied = _supply(problem, physics.real), _supply(problem, physics.reactive)
    return OutageModel(
        **vars(physics),
        topology=base.topology,
        switch_cost=0.0,
        shed_cost=base.shed_cost,
        variable_count=len(problem.space.kinds),
        number=number,
        event=event,
        anchor=anchor,
        duty=response,
        imbalances=imbalances,
        supplied=supplied,
        base_supplies=base.base_supply_count,
    )


def _supply(problem: Problem, dispatch: Dispatch) -> Supply:
    buses, limits = supplied_buses(dispatch), supply_limits(dispatch, problem.space.box)
    numbers = len(problem.space.kinds) + np.arange(len(buses))
    problem.real(f"{dispatch.letter} supply{dispatch.label}", len(buses), *limits)
    return Supply(buses, numbers)


def _imbalance_reach(base: GridModel, event: Event) -> Floats:
    """By zone, a limit on |δ|: no unit's share·δ can pass its range and its band together.

    An island with no such unit may take δ = 0. Where islands can change, or units stop or move,
    any unit may be the one.
    """
    response, duties = base.response, base.response.duties(event)
    sharing = duties.tied & (duties.shares > 0)
    span = (base.real.upper - base.real.lower) / base.circuit.base + response.bands
    limits = OUTWARD * span[sharing] / duties.shares[sharing]
    if len(response.ties) or len(base.real.gates.varying):
        return np.full(response.zone_count, limits.max(initial=0.0))
    reach = np.full(response.zone_count, np.inf)
    np.minimum.at(reach, response.zones[duties.real.bus[sharing]], limits)
    return np.where(np.isinf(reach), 0.0, reach)
