"""Advice for grids: starts, roundings, and where to lift and split."""

from functools import cached_property

import numpy as np

from gridlift.advice.general.advice import GeneralAdvice
from gridlift.advice.grid.rank_one import fit_angles, nearest_rank_one
from gridlift.advice.grid.secants import Worths, secant_worths
from gridlift.errors import InputError
from gridlift.kernel.algebra.constraints import Constraint, bound_rows, nonnegative
from gridlift.kernel.algebra.relaxation import Relaxation
from gridlift.kernel.algebra.space import Box, Kind
from gridlift.kernel.arrays import Bools, Complexes, Floats, Ints
from gridlift.kernel.grid.cuts.first_level import angle_limits
from gridlift.kernel.grid.model.limits import angle_rows
from gridlift.kernel.grid.model.parts import GridModel
from gridlift.kernel.grid.rules import GridRules
from gridlift.search.advice import Moments
from gridlift.solvers import Relaxed
from gridlift.solvers.guide import guide_for

# A second-order lift on more buses than this has too many moments to pay.
MAX_NEIGHBOURHOOD = 8
# From about this many buses, the first level takes long enough to want a bound before it.
CHEAP_BOUND_FROM = 3000
# Up to this many buses a lift costs little beside the first level. Beyond, size counts against it.
CHEAP_NEIGHBOURHOOD = 5
# A piecewise cost that is this share above its curve is not there by a local solver's tolerance.
OFF_CURVE = 1e-5
# A secant ranks with the loosest angle if it costs this share of all those in the loosest state.
NOTABLE_WORTH = 0.02
# A state that does not hold up the bound counts for this share. It may once it is tighter.
IDLE_STATE = 0.05
# About the share of a bus's part in the gap that knowing each of these would close.
BLAMED_VOLTAGE, BLAMED_ANGLE, BLAMED_POWER = 0.3, 0.15, (0.1, 0.05)


class GridAdvice(GeneralAdvice):
    splits_readily = False
    rules: GridRules

    def __init__(self, rules: GridRules, near: Complexes | None = None) -> None:
        """`near` is a point to start from, if one is known."""
        super().__init__(rules)
        self._near = near
        is_plain = rules.as_stated and not len(rules.root.free(rules.binaries))
        # Arcs of over 180 degrees have no rows, and so no multipliers.
        self.ranks_by_multipliers = rules.circuit.actions.only_lines and (
            bool(rules.outages) or (is_plain and not _has_wide_arc(rules.model).any())
        )
        # States share only their first moments, and no lift stops them from mixing dispatches.
        self.lifts_close = self.ranks_by_multipliers and not rules.outages
        self.model, self.circuit, self.flows = rules.model, rules.circuit, rules.flows

    @cached_property
    def _price(self) -> float:
        return guide_for(self.rules).price

    @property
    def seen(self) -> list[GridModel]:
        """The states, with their quantities in the terms of the relaxations."""
        return self.rules.models

    @property
    def broad_site(self) -> int:
        return self.rules.current_site

    @property
    def baseline(self) -> Floats:
        values = np.zeros(self.rules.first_angle)
        values[self.model.decisions] = self.circuit.actions.rest
        return values[self.rules.binaries]

    def start(self) -> Complexes:
        """Voltages near 1, with angles that carry no flow through the phase shifters."""
        if self._near is not None:
            return self._near.copy()
        circuit, point = self.circuit, super().start()
        weights = circuit.stiffness * circuit.was_closed
        angles = fit_angles(circuit, weights, np.radians(circuit.line["angle"]))
        v = np.clip(1.0, circuit.vmin, circuit.vmax) * np.exp(1j * angles)
        for outage in self.rules.outages:
            point[outage.imbalances] = 0.0
        return self._with_voltages(point, [v] * len(self.rules.models), self.rules.root)

    def _with_voltages(self, point: Complexes, by_state: list[Complexes], box: Box) -> Complexes:
        for model, v in zip(self.rules.models, by_state, strict=True):
            point[model.voltages] = v
            point[model.magnitudes] = np.abs(v[self.circuit.current_loads != 0])
        return self.aligned(point, box)

    def aligned(self, point: Complexes, box: Box) -> Complexes:
        turned = point.copy()
        for model in self.rules.turning:
            (islands, references), v = self.rules.islands(box, model), point[model.voltages]
            turned[model.voltages] = v * np.exp(-1j * np.angle(v[references]))[islands]
        return self.space.completed(turned)

    @cached_property
    def _local(self) -> Relaxation:
        """Only relaxations need the supplies."""
        rules = self.rules
        supplies = np.concatenate([rules.binaries[:0], *(x.supply_numbers for x in rules.outages)])
        rows = [*rules.constraints, *bound_rows(self.space, rules.limits, without=supplies)]
        return Relaxation(rules.cost, rules.squares, rows, rules.squares[:0])

    def local_problem(self, box: Box) -> Relaxation:
        windows = [
            row for x in self.rules.models for row in angle_windows(x, *angle_limits(x, box))
        ]
        return self._local.extended(windows) if windows else self._local

    def near_problem(self, box: Box) -> None:
        return None

    def loose_problem(self, leeway: float) -> Relaxation:
        """A line at β < 1 may pass its angle rows by leeway·(1 − β), and so shed them."""
        stated = self.local_problem(self.rules.root)
        rows = list(stated.constraints)
        for model in self.rules.models:
            limited = angle_rows(model.flows, *self.circuit.angle_limits)[0]
            slack = limited.rows.body + leeway * (1 - model.flows.closed[limited.lines, None])
            rows = [each for each in rows if each.name != limited.rows.name + model.label]
            rows.append(nonnegative(slack[model.circuit.intact[limited.lines]], "loose angle"))
        return Relaxation(self.rules.cost, self.rules.squares, rows, stated.basis)

    def read_point(self, moments: Moments, box: Box) -> Complexes:
        by_state = [nearest_rank_one(model, moments).v for model in self.seen]
        return self._with_voltages(self.first_moments(moments), by_state, box)

    def review(self, optimum: Complexes, cutoff: float) -> None:
        """An optimum that gains by lifting a piecewise cost off its curve is one of every
        relaxation too, so no bound could pass it."""
        rules = self.rules
        heights = np.append(
            self.model.real.piecewise.numbers, self.model.reactive.piecewise.numbers
        )
        if rules.as_stated or not len(heights):
            return
        lifted = (optimum - rules.completed(optimum))[heights].real.max() > OFF_CURVE
        if lifted and rules.cost_at(optimum) < cutoff - OFF_CURVE * abs(rules.cost_at(optimum)):
            raise InputError(
                "a piecewise cost can be minimized or limited from above, but this problem gains "
                "by raising one: give those generators polynomial costs, or state the curve with "
                "binaries"
            )

    @property
    def is_large(self) -> bool:
        return self.circuit.buses >= CHEAP_BOUND_FROM

    def sites(self, relaxed: Relaxed, box: Box) -> Ints:
        return self.blamed_sites(relaxed, box, None)

    def blamed_sites(self, relaxed: Relaxed, box: Box, blame: Floats | None) -> Ints:
        errors, worths, sizes = np.zeros((3, self.rules.site_count))
        for model, worth in zip(self.seen, self._worths(relaxed, box), strict=True):
            places = self.rules.first_site(model) + np.arange(self.circuit.buses)
            errors[places] = nearest_rank_one(model, relaxed.moments).bus_errors
            worths[places] = worth.total if worth else 0.0
            sizes[places] = self.circuit.neighbourhood_sizes(model.may_close(box))
        if blame is not None:
            worths[: self.circuit.buses] += BLAMED_VOLTAGE * blame[self.model.voltages]
        errors = worths if worths.any() else errors
        order = np.argsort(-errors / np.maximum(sizes, CHEAP_NEIGHBOURHOOD) ** 3, kind="stable")
        worthwhile: Bools = (sizes <= MAX_NEIGHBOURHOOD) & (errors > 1e-3 * errors.max())
        return order[worthwhile[order]]

    def _worths(self, relaxed: Relaxed, box: Box) -> list[Worths | None]:
        return [
            secant_worths(x, relaxed, box) if self.ranks_by_multipliers else None for x in self.seen
        ]

    def _by_secants(self, scores: Floats, relaxed: Relaxed, box: Box) -> Floats:
        """Puts first what the secants cost most. A state's other scores go by its share of that."""
        by_state = self._worths(relaxed, box)
        if not (most := max(worth.total.sum() if worth else 0.0 for worth in by_state)) > 0:
            return scores
        worths, scores = np.zeros(len(scores)), scores.copy()
        for model, worth in zip(self.seen, by_state, strict=True):
            if worth:
                own = np.append(model.voltages, model.angles(box))
                scores[own] *= max(worth.total.sum() / most, IDLE_STATE)
                worths[model.voltages] = worth.voltage
                for supply, power in zip(model.supplies(box), worth.power, strict=True):
                    worths[supply.numbers] = power[supply.buses]
        return np.maximum(
            scores, (scores.max(initial=0.0) or 1.0) * worths / (NOTABLE_WORTH * most)
        )

    def loose_quantities(self, relaxed: Relaxed, box: Box) -> Ints:
        moments = relaxed.moments
        scores = self._by_secants(self.scores(moments, box), relaxed, box)
        # No row holds a range of over 180 degrees, so only a split can cut off what violates it.
        top = 2 * scores.max(initial=0.0) + 1
        for model in self.seen:
            excess = _angle_excess(model, moments, box)
            scores[model.angles(box)] += (excess > 0) * (1 + excess) * top
        order = np.argsort(-scores, kind="stable")
        return order[scores[order] > 0]

    def blamed_quantities(self, relaxed: Relaxed, box: Box, blame: Floats | None) -> Floats:
        model, worth = self.model, secant_worths(self.model, relaxed, box)
        stray_angles = _angle_excess(model, relaxed.moments, box).any()
        if blame is None or worth is None or stray_angles:
            return super().blamed_quantities(relaxed, box, blame)
        scores, at_bus = np.zeros(len(box.lower)), blame[model.voltages]
        for dispatch in (model.real, model.reactive):
            bent = dispatch.numbers[np.searchsorted(dispatch.free, dispatch.bent)]
            scores[bent] = self._price * self.scores(relaxed.moments, box)[bent] if len(bent) else 0
        scores[model.voltages] = worth.voltage + BLAMED_VOLTAGE * at_bus
        scores[model.angles(box)] = BLAMED_ANGLE * np.sqrt(at_bus[self.circuit.ends].prod(axis=1))
        for supply, power, share in zip(
            model.supplies(box), worth.power, BLAMED_POWER, strict=True
        ):
            scores[supply.numbers] = (power + share * at_bus)[supply.buses]
        return scores

    def scores(self, moments: Moments, box: Box) -> Floats:
        """Angles and voltages where flows stray most from a real point, weighted by their range."""
        width, scores = box.upper - box.lower, np.zeros(len(box.lower))
        for model in self.seen:
            on_lines, at_buses = self.strays(model, moments, box)
            angles = model.angles(box)
            scores[angles] = on_lines * np.radians(np.minimum(width[angles], 60.0))
            scores[model.voltages] = at_buses * width[model.voltages]
        for dispatch in (self.model.real, self.model.reactive):
            numbers = dispatch.numbers[np.searchsorted(dispatch.free, dispatch.bent)]
            costs = dispatch.costs[dispatch.bent]
            shortfall = (costs.at(self.first_moments(moments)) - moments(costs)).real
            scores[numbers] = np.nan_to_num(np.abs(shortfall)) / self._price
        if not self.rules.as_stated:
            added = box.free(self.rules.added_terms.nonlinear)
            added = added[self.space.kinds[added] == Kind.REAL]
            top = scores.max(initial=0.0) + 1e-12
            scores[added] = (
                2 * top * width[added] / (self.rules.root.upper - self.rules.root.lower)[added]
            )
            scores[: self.rules.first_angle] += 100 * top * self.integer_fuzziness(moments)
        return scores

    def strays(self, model: GridModel, moments: Moments, box: Box) -> tuple[Floats, Floats]:
        return _strays(model, moments, box)

    def value_of(self, quantity: int, moments: Moments) -> float:
        if quantity < self.rules.first_angle:
            return super().value_of(quantity, moments)
        if (place := quantity - self.rules.first_supply) >= 0:
            return float(moments(self.rules.supplied[place]).real)
        model, root = self.rules.model_of(quantity), self.rules.root
        return float(_angles(model, moments, root)[quantity - model.angles(root)[0]])


def _has_wide_arc(model: GridModel) -> Bools:
    least, most = model.circuit.angle_limits
    return (most - least > 180) & (most - least < 360)


def angle_windows(model: GridModel, low: Floats, high: Floats) -> list[Constraint]:
    """For a local solver, a range of over 180 degrees is cut down to the 180 nearest to zero."""
    wide = _has_wide_arc(model)
    if not wide.any():
        return []
    centre = np.clip(0.0, low + 90, np.maximum(high - 90, low + 90))
    low, high = np.maximum(low, centre - 90), np.minimum(high, centre + 90)
    rows = angle_rows(model.flows, np.where(wide, low, -180.0), np.where(wide, high, 180.0))
    return [each.switched(model.flows.closed).named("angle window") for each in rows]


def _strays(model: GridModel, moments: Moments, box: Box) -> tuple[Floats, Floats]:
    """How far a state's flows are from those of a real point, by line and by bus."""
    circuit, flows = model.circuit, model.flows
    errors = nearest_rank_one(model, moments).line_errors * model.may_close(box)
    at_bus = np.zeros(circuit.buses)
    np.add.at(at_bus, circuit.ends, errors[:, None])
    if len(model.magnitudes):
        loaded = np.flatnonzero(circuit.current_loads)
        w, magnitude = moments(flows.w[loaded]).real, moments(flows.magnitude).real
        stray = np.nan_to_num(np.abs(np.sqrt(np.abs(w)) - magnitude))
        at_bus[loaded] += stray * np.abs(circuit.current_loads[loaded]) / circuit.base
    return errors, at_bus


def _angles(model: GridModel, moments: Moments, box: Box) -> Floats:
    """Across each line, in the turn that is nearest to the middle of its range."""
    middle = np.mean(angle_limits(model, box), axis=0)
    product = np.nan_to_num(moments(model.flows.switched_product))
    angles: Floats = middle + np.angle(product * np.exp(-1j * np.radians(middle)), deg=True)
    return angles


def _angle_excess(model: GridModel, moments: Moments, box: Box) -> Floats:
    """The degrees by which each closed line is outside a range that has no rows."""
    (low, high), angles = angle_limits(model, box), _angles(model, moments, box)
    wide = (high - low > 180) & model.must_close(box)
    return np.where(wide, np.maximum(np.maximum(low - angles, angles - high), 0.0), 0.0)
