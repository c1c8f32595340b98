"""What a proof may use of a grid: its cuts, blocks, fixings, probes and point check."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gridlift.errors import InputError
from gridlift.kernel.algebra.constraints import Constraint, block, bound_rows, entries, nonnegative
from gridlift.kernel.algebra.evaluation import Evaluation, violation
from gridlift.kernel.algebra.polynomial import EPSILON, Poly, concatenate, constant, variables
from gridlift.kernel.algebra.propagation import Propagator
from gridlift.kernel.algebra.relaxation import Relaxation
from gridlift.kernel.algebra.space import Box
from gridlift.kernel.arrays import Complexes, Floats, Ints
from gridlift.kernel.general.rules import Probe, Rules, is_phase_free, linear_probes
from gridlift.kernel.grid.actions.allowed import Allowed
from gridlift.kernel.grid.cuts.added import AddedTerms
from gridlift.kernel.grid.cuts.angle_probes import angle_probes
from gridlift.kernel.grid.cuts.bus_currents import bus_current_cuts, waiting_current_cuts
from gridlift.kernel.grid.cuts.first_level import first_level, line_cuts, line_limits
from gridlift.kernel.grid.cuts.second_order import second_order, tied_costs
from gridlift.kernel.grid.model.limits import LineRows
from gridlift.kernel.grid.model.parts import GridModel, supply_limits

if TYPE_CHECKING:
    from gridlift.kernel.grid.problem import OTS


class GridRules(Rules):
    """Each rule is written for one state, and applied to the base and to each modelled outage.

    The other listed outages only restrict the topology. So these are the rules of a relaxation, and
    a point that passes them has yet to pass those outages.
    """

    def __init__(self, problem: "OTS") -> None:
        super().__init__(problem)
        self.problem, self.model = problem, (model := problem.model)
        self.circuit, self.flows = model.circuit, model.flows
        if lost := [k for k, row in model.rows.items() if problem.constraints.get(k) is not row]:
            raise InputError(f"the grid's own {lost[0]!r} was taken out or replaced: use drop()")
        self.added = [each for each in self.constraints if each.name not in model.rows]
        self.outages = problem.outage_models
        self.models: list[GridModel] = [model, *self.outages]
        self.first_angle = len(self.space.kinds)
        self.first_supply = self.first_angle + len(self.models) * self.circuit.lines
        own_variables = self.outages[0].voltages[0] if self.outages else self.first_angle
        self.has_own_cost = problem.cost is model.cost
        self.as_stated = bool(
            not self.added and self.has_own_cost and own_variables == model.variable_count
        )
        """Whether the user has changed nothing, so that shortcuts from the grid's own form hold."""
        self.constraints += [row for outage in self.outages for row in outage.rows.values()]
        self._base_cost, self.cost = self.cost, self._with_extra_shedding(self.cost)

    def _with_extra_shedding(self, cost: Poly) -> Poly:
        extra = [outage.extra_cost for outage in self.outages if len(outage.sheds)]
        return concatenate([cost, *extra]).sum() if extra else cost

    @cached_property
    def added_terms(self) -> AddedTerms:
        cost = self.squares[:0] if self.has_own_cost else self._base_cost
        return AddedTerms(self.model, concatenate([cost, *map(entries, self.added)]))

    @cached_property
    def stated_limits(self) -> Box:
        named = self.binaries[:0] if self.as_stated else self.added_terms.variables
        return self.model.real.opened(self.model.reactive.opened(self.space.box, named), named)

    @cached_property
    def _propagator(self) -> Propagator:
        return Propagator(self.cost, self.squares, self.constraints)

    @cached_property
    def root(self) -> Box:
        """No phase is fixed here: the relaxations have only products that a phase leaves alone."""
        box, count = self.limits, len(self.models)
        low, high = (np.tile(side, count) for side in self.circuit.angle_limits)
        supplies = (supply_limits(x, box) for x in (self.model.real, self.model.reactive))
        sides = zip((box.lower, box.upper), (low, high), *supplies, strict=True)
        return Box(*map(np.concatenate, sides))

    # Points.

    def islands(self, box: Box, model: GridModel | None = None) -> tuple[Ints, Ints]:
        """Each bus's island among the lines that may close, and each island's reference bus."""
        model, circuit = model or self.model, self.circuit
        # What the user added may tie the phases of several islands together.
        if model is self.model and not self.as_stated:
            return self._with_references(np.zeros(circuit.buses, dtype=np.int64))
        if model.topology.connected and circuit.was_closed.all():
            return self._file_islands
        # So do held angles.
        pairs = np.vstack([circuit.ends[model.may_close(box)], model.circuit.held_pairs])
        return self._with_references(circuit.components(pairs))

    @cached_property
    def _file_islands(self) -> tuple[Ints, Ints]:
        return self._with_references(self.model.topology.groups)

    def _with_references(self, islands: Ints) -> tuple[Ints, Ints]:
        return islands, self.circuit.references(islands)

    @property
    def turning(self) -> Sequence[GridModel]:
        """The states that a common phase leaves as they are. Each has a phase of its own."""
        return self.models if self.phase_free else self.outages

    def references(self, box: Box) -> Ints:
        found = (model.voltages[self.islands(box, model)[1]] for model in self.turning)
        return np.concatenate([self.binaries[:0], *found])

    @cached_property
    def phase_free(self) -> bool:
        return self.as_stated or is_phase_free([self.cost, *map(entries, self.added)])

    def completed(self, point: Complexes) -> Complexes:
        point, decisions = super().completed(point), self.model.decisions
        settled = self.circuit.actions.completed(point[decisions].real)
        if self._is_whole(point):
            point[decisions] = settled
        for model in self.models:
            model.complete(point)
        return point

    def _is_whole(self, point: Complexes) -> bool:
        return bool((point[self.binaries] == point[self.binaries].round()).all())

    def cost_at(self, point: Complexes) -> float:
        model, base = self.model, self.model.state(point)
        extra = sum(
            model.cost_of_shed(model.response.extra_shed(base, outage.state(point)))
            for outage in self.outages
            if len(outage.sheds) and outage.event.happens(base.closed)
        )
        if self.has_own_cost:
            return model.cost_of(base) + extra
        return Evaluation(point).cost(self._base_cost, self.squares) + extra

    def violation(self, point: Complexes) -> float:
        model, base = self.model, self.model.state(point)
        made = self.circuit.actions.completed(point[model.decisions].real)
        if self._unordered.implied(made, made, np.zeros_like(base.closed)) is None:
            return np.inf
        fuzziness = np.abs(point[model.decisions].real - made).max(initial=0.0)
        worst = [model.violation(base), fuzziness]
        for outage in self.outages:
            if outage.event.happens(base.closed):
                worst.append(model.response.violation(outage.event, base, outage.state(point)))
        if not self.as_stated:
            worst += [violation(self.added, point), self.violation_of_limits(point)]
        return float(np.nan_to_num(np.max(worst), nan=np.inf))

    # Binaries.

    @cached_property
    def _unordered(self) -> Allowed:
        return Allowed(self.model, ordered=False)

    @cached_property
    def allowed(self) -> Allowed:
        """What a script adds may tell apart the points that the grid does not."""
        return Allowed(self.model, ordered=True) if self.as_stated else self._unordered

    def implied(self, box: Box) -> Box | None:
        model, angles = self.model, slice(self.first_angle, self.first_supply)
        spent = self.first_angle + np.flatnonzero(box.lower[angles] > box.upper[angles])
        barred, decisions = np.zeros(self.circuit.lines, dtype=bool), model.decisions
        for each in self.models if len(spent) else ():
            barred |= np.isin(each.angles(box), spent) & each.circuit.intact
        found = self.allowed.implied(box.lower[decisions], box.upper[decisions], barred)
        if found is None:
            return None
        box = box.narrowed(decisions, *found)
        whole = self.space.integers
        box = box.narrowed(whole, np.ceil(box.lower[whole]), np.floor(box.upper[whole]))
        # A line with no angle left is open now, and then its limits mean nothing.
        ends = np.sort([self.root.lower[spent], self.root.upper[spent]], axis=0)
        box.lower[spent], box.upper[spent] = ends
        return None if box.empty else box

    def separate(self, binaries: Floats) -> list[Constraint]:
        values = np.zeros(self.first_angle)
        values[self.binaries] = binaries
        return self.model.topology.separate(self.flows.closed, self.model.settings(values))

    def switched(self) -> tuple[Poly, Poly]:
        lines = self.circuit.switches
        return self.flows.power[lines].reshape(len(lines), 4), self.flows.closed[lines]

    def big_m_extras(self, box: Box, lower: Floats, upper: Floats) -> list[Constraint]:
        """|I|² = (P² + Q²)/w, so limits on the flows and the voltage limit the current."""
        lines = self.circuit.switches
        power = (np.maximum(-lower, upper) ** 2).reshape(-1, 2, 2).sum(axis=-1)
        current = self.flows.current[lines]
        with np.errstate(divide="ignore", invalid="ignore"):
            implied = power / box.lower[self.model.voltages[self.circuit.ends[lines]]] ** 2
        limit = np.fmin(implied * (1 + 16 * EPSILON), current.enclosure(box)[1])
        return [nonnegative(limit - current, "big-M current")]

    # Relaxations.

    def relaxation(self, box: Box, lifted: Iterable[int] = ()) -> Relaxation:
        model, decisions, sites = self.model, self.flows.decisions, set(lifted)
        limits = line_limits(model, box)
        rows = [*model.bus_rows, *self.added, *bound_rows(self.space, box)]
        rows += first_level(model, box, limits) + self._supply_rows(box)
        voltages = np.concatenate([each.voltages for each in self.models])
        basis = variables(self.space, voltages)
        if self.as_stated:
            first, second = self.allowed.twins
            rows.append(nonnegative(decisions[first] - decisions[second], "twin order"))
        else:
            holding, further = self.added_terms.relaxed(box, self.phase_free, voltages)
            rows, basis = rows + holding, concatenate([basis, further])
        rows += self._lifts(model, box, limits, sites)
        for outage in self.outages:
            state = outage.on(box)
            limits = line_limits(state, box)
            own = [*outage.bus_rows, *first_level(state, box, limits)]
            rows += outage.labelled(own + self._lifts(state, box, limits, sites))
        if not self.has_own_cost:
            return Relaxation(self.cost, self.squares, rows, basis)
        cost, squares = tied_costs(model, self._lifted_buses(model, sites))
        return Relaxation(self._with_extra_shedding(cost), squares, rows, basis)

    def _lifts(
        self, model: GridModel, box: Box, limits: list[LineRows], sites: set[int]
    ) -> list[Constraint]:
        buses = self._lifted_buses(model, sites).tolist()
        rows = [row for bus in buses for row in second_order(model, bus, box, limits)]
        if self.current_site in sites:
            rows += bus_current_cuts(model, box) + waiting_current_cuts(model, box)
        return rows

    def _lifted_buses(self, model: GridModel, sites: set[int]) -> Ints:
        buses = np.array(sorted(sites), dtype=np.int64) - self.first_site(model)
        return buses[(buses >= 0) & (buses < self.circuit.buses)]

    def first_site(self, model: GridModel) -> int:
        """From here on, a site is the second order at each bus of a state in turn."""
        return model.number * self.circuit.buses + (model.number > 0)

    @property
    def site_count(self) -> int:
        return len(self.models) * self.circuit.buses + 1

    @property
    def current_site(self) -> int:
        """The cuts on every bus's current, in every state."""
        return self.circuit.buses

    def cheap_relaxation(self, box: Box) -> Relaxation:
        """The first level with a cone for each line in place of the whole network's matrix."""
        first, one, cones = self.relaxation(box), constant(self.space, 1.0), []
        for model in self.models:
            ends = model.flows.v[self.circuit.ends[model.must_close(box)]]
            cones += model.labelled([block(ends, one, "line cone")])
        return replace(first.extended(cones), basis=first.basis[:0])

    def cuts(self, box: Box) -> list[Constraint]:
        secants = (line_cuts(x.on(box), box)[0].switched(x.flows.closed) for x in self.models)
        return [*bound_rows(self.space, box), *secants]

    # Real quantities.

    @cached_property
    def supplied(self) -> Poly:
        """The base state's supplies, as they stand at the end of a box."""
        real, reactive = self.model.supplied_buses
        return concatenate([self.flows.injection[real, 0], self.flows.injection[reactive, 1]])

    def _supply_rows(self, box: Box) -> list[Constraint]:
        """For those that the box has narrowed."""
        own = slice(self.first_supply, None)
        low, high, supplied = box.lower[own], box.upper[own], self.supplied
        raised, lowered = low > self.root.lower[own], high < self.root.upper[own]
        if not (raised.any() or lowered.any()):
            return []
        sides = [supplied[raised] - low[raised], high[lowered] - supplied[lowered]]
        return [nonnegative(concatenate(sides), "supply range")]

    def model_of(self, angle: int) -> GridModel:
        """The state that a place among a box's angles belongs to."""
        return self.models[-1 - (angle - self.first_angle) // self.circuit.lines]

    def probes(self, quantity: int, box: Box) -> list[Probe]:
        if quantity >= self.first_supply:
            return linear_probes(quantity, self.supplied[quantity - self.first_supply], box)
        if quantity >= self.first_angle:
            return angle_probes(self.model_of(quantity), quantity, box)
        return super().probes(quantity, box)
