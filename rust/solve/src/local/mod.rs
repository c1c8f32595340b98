//! A local optimum of the original problem, by an interior-point method on the conic solver's parts.
//!
//! It has no line search and no restoration phase: it is meant for the thousands of solves of a
//! search, where a quick failure is cheap. Ipopt takes over where a failure matters.

mod correction;

use crate::cones::Cones;
use crate::linear::{add_scaled, dot, largest};
use crate::newton::{Direction, Newton};
use crate::smooth::Smooth;
use crate::{Status, Stop};
use correction::{correct, room};
use gridlift_lift::program::Shape;
use gridlift_lift::sparse::Rows;
use std::ops::Range;

/// Rows hold within this, well inside the point check's 1e-6.
const PRIMAL_TOLERANCE: f64 = 1e-8;
/// For stationarity, and for the barrier's share of the cost; both relative.
const OPTIMALITY_TOLERANCE: f64 = 1e-8;
/// D on the equalities is this many times their mean multiplier, which is the Hessian's scale. That
/// hides negative curvature across them. More would drown, in rounding, the little curvature of
/// moving a whole large grid at once, and the last steps would crawl.
const PENALTY_RATIO: f64 = 3e7;
const LEAST_PENALTY: f64 = 1e4;
const MOST_PENALTY: f64 = 1e8;
/// A step that leaves this much of a small violation multiplies the penalty by that, up to a limit.
const UNCHANGED: Range<f64> = 0.7..1.3;
/// The penalty is to blame only if the step's linear model itself leaves this share of the violation.
/// Otherwise the rows' bends are, and a stiffer penalty would just force more damping.
const UNRESOLVED: f64 = 0.03;
const STIFFENING_STEP: f64 = 3.0;
const MOST_STIFFENING: f64 = 1e4;
/// Damping starts at this share of the penalty, just above the rounding of the Newton matrix.
const LEAST_DAMPING_SHARE: f64 = 1e-13;
const MOST_DAMPING: f64 = 1e10;
/// An optimum that is still infeasible after so many steps is drifting along a flat valley, whose
/// bends break the rows anew at each step. That much damping holds it.
const MOST_DRIFTING: usize = 3;
const DRIFT_DAMPING: f64 = 0.1;
/// The share of the way to the cones' boundary that a full step goes, and that a blocked one does.
/// What blocks one step would block the next too, if it were left as close.
const STEP_SHARE: f64 = 0.995;
const BLOCKED_SHARE: f64 = 0.8;
/// From this many unknowns, steps are corrected and keep clear of what blocks them. Below, a
/// correction costs as much as an iteration, and the clearance only delays a jam.
const LARGE: usize = 1000;
/// So many short steps in a row mean that the slacks have jammed, as they do with no feasible point.
const JAMMED_STEPS: usize = 8;
const SHORT_STEP: f64 = 0.01;
/// μ is this share of the present complementarity after a full step, and that after none. Above 1,
/// it keeps μ from collapsing while short steps still have far to go.
const LEAST_CENTERING: f64 = 0.1;
const MOST_CENTERING: f64 = 1.1;
/// The cost is scaled to this largest slope, and steeper rows down to that.
const STEEPEST_COST: f64 = 100.0;
const STEEPEST_ROW: f64 = 10.0;
/// Slacks that jam this close to feasibility are moved back inside by as much, and go on from there.
const NEARLY_FEASIBLE: f64 = 1e-3;
/// Up to this violation a jam is a near start, if that many steps are left to go on from it.
const ROUGHLY_FEASIBLE: f64 = 0.1;
const STEPS_FOR_A_RESTART: usize = 150;

/// How far inside their cones the slacks start, and at what μ.
#[derive(Clone, Copy)]
pub struct Clearance {
    margin: f64,
    mu: f64,
}

impl Clearance {
    /// A start far from the boundary is what keeps the slacks from jamming on congested grids.
    pub const FAR: Self = Self { margin: 0.1, mu: 1.0 };
    /// For a start that is known to be near an optimum, which a large μ would pull it away from.
    pub const NEAR: Self = Self { margin: 0.01, mu: 1e-3 };
    const SLIGHT: Self = Self { margin: NEARLY_FEASIBLE, mu: 3.2e-5 };
}

pub struct Local {
    pub status: Status,
    pub x: Vec<f64>,
    pub multipliers: Vec<f64>,
    pub iterations: usize,
}

struct Solver<'a> {
    smooth: &'a mut Smooth,
    newton: Newton,
    /// Each of the solver's rows is the problem's times this, and its cost the problem's over that.
    row_scales: Vec<f64>,
    cost_scale: f64,
    /// The problem's row for each of the solver's.
    order: Vec<usize>,
    at: Direction,
    rhs: Direction,
    step: Direction,
    damping: f64,
    /// The change of cost that the last step promised at its full length.
    promised: f64,
    /// What the usual penalty is multiplied by, and the violation before the last step.
    stiffening: f64,
    last_violation: f64,
    /// The share of the violation that the last step's linear model left.
    unresolved: f64,
}

/// The problem must have no semidefinite block. None if it does not fit in memory.
pub fn solve(
    smooth: &mut Smooth,
    start: Vec<f64>,
    clearance: Clearance,
    most_iterations: usize,
    stop: Stop,
) -> Option<Local> {
    let mut solver = Solver::new(smooth, start)?;
    solver.start_inside(clearance);
    let (mut iterations, mut short_steps, mut drifting, mut length) = (0, 0, 0, 0.5);
    let status = loop {
        let (violation, stationarity, cost) = solver.linearize();
        let conic = solver.newton.cones.conic();
        let gap = dot(&solver.at.s[conic.clone()], &solver.at.z[conic]);
        let allowed = OPTIMALITY_TOLERANCE * cost.abs().max(solver.cost_scale.recip());
        let optimal = stationarity <= 100.0 * OPTIMALITY_TOLERANCE && gap <= allowed;
        if optimal && violation <= PRIMAL_TOLERANCE {
            break Status::Converged;
        }
        solver.adjust_stiffening(violation, length);
        drifting = if optimal { drifting + 1 } else { 0 };
        if drifting > MOST_DRIFTING {
            solver.damping = solver.damping.max(DRIFT_DAMPING);
        }
        if stop() {
            break Status::Stopped;
        }
        if short_steps == JAMMED_STEPS
            && let Some(clearance) = restart(violation, most_iterations - iterations)
        {
            solver.start_inside(clearance);
            short_steps = 0;
            continue;
        }
        if iterations == most_iterations || short_steps == JAMMED_STEPS || !violation.is_finite() {
            break Status::Stalled;
        }
        // After a short step, the next one does more to centre.
        let centering = f64::max(LEAST_CENTERING, MOST_CENTERING * (1.0 - length) * (1.0 - length));
        // A barrier that is gone while the cost still has far to fall leaves the steps no room.
        let outstanding = solver.promised.min(MOST_CENTERING * gap);
        let wanted_gap = (centering * gap).max(outstanding).max(0.1 * allowed);
        length = solver.advance(wanted_gap / solver.newton.cones.degree.max(1) as f64);
        short_steps = if length < SHORT_STEP { short_steps + 1 } else { 0 };
        iterations += 1;
    };
    Some(Local { status, multipliers: solver.multipliers(), x: solver.at.x, iterations })
}

/// How to go on after a jam, if at all.
fn restart(violation: f64, steps_left: usize) -> Option<Clearance> {
    if violation < NEARLY_FEASIBLE {
        return Some(Clearance::SLIGHT);
    }
    (violation < ROUGHLY_FEASIBLE && steps_left >= STEPS_FOR_A_RESTART).then_some(Clearance::NEAR)
}

impl<'a> Solver<'a> {
    fn new(smooth: &'a mut Smooth, start: Vec<f64>) -> Option<Self> {
        smooth.evaluate(&start);
        let steepest =
            |row: usize| smooth.jacobian[row].iter().fold(0.0, |most, x| x.1.abs().max(most));
        let objective = smooth.values.len() - 1;
        let squares = smooth.cones.iter().filter(|cone| cone.shape == Shape::Square);
        let cost_scale =
            squares.map(|cone| steepest(cone.rows.start)).fold(steepest(objective), f64::max);
        let cost_scale = if cost_scale.is_normal() { cost_scale / STEEPEST_COST } else { 1.0 };
        let mut scales = vec![cost_scale.sqrt().recip(); objective];
        let cap = STEEPEST_ROW;
        for cone in smooth.cones.iter().filter(|cone| cone.shape != Shape::Square) {
            scales[cone.rows.clone()]
                .fill(cap / cone.rows.clone().map(steepest).fold(cap, f64::max));
        }
        let cones = Cones::new(&smooth.cones);
        let row_scales: Vec<_> = cones.rows.iter().map(|&row| scales[row]).collect();
        let mut rows = Rows::default();
        cones.rows.iter().for_each(|&row| rows.push(smooth.jacobian[row].iter().copied()));
        let (order, mut hessian) = (cones.rows.clone(), vec![]);
        smooth.hessian(&start, &smooth.values, &mut hessian);

        let zero = Direction::zero(smooth.unknowns, objective);
        let newton = Newton::new(cones, rows, smooth.unknowns, hessian, MOST_PENALTY)?;
        let (at, rhs, step) = (Direction { x: start, ..zero.clone() }, zero.clone(), zero);
        Some(Self {
            smooth,
            newton,
            order,
            row_scales,
            cost_scale,
            at,
            rhs,
            step,
            damping: 0.0,
            promised: 0.0,
            stiffening: 1.0,
            last_violation: f64::INFINITY,
            unresolved: 0.0,
        })
    }

    /// Moves the slacks well into their cones, and puts the multipliers on the central path.
    fn start_inside(&mut self, Clearance { margin, mu }: Clearance) {
        let (cones, at) = (&mut self.newton.cones, &mut self.at);
        for k in cones.conic() {
            at.s[k] = self.smooth.values[cones.rows[k]] * self.row_scales[k];
        }
        at.s[cones.proper[0].0.clone()].iter_mut().for_each(|s| *s = s.max(margin));
        for (rows, _) in &cones.proper[1..] {
            let tail = &at.s[rows.start + 1..rows.end];
            at.s[rows.start] = at.s[rows.start].max(dot(tail, tail).sqrt() + margin);
        }
        at.z[cones.conic()].fill(0.0);
        cones.add_identity(1.0, &mut at.z);
        cones.scale((&at.s, &at.z));
        cones.target((&at.s, &at.z), mu, None, &mut self.rhs.z);
        add_scaled(1.0, &self.rhs.z, &mut at.z);
    }

    fn multipliers(&self) -> Vec<f64> {
        let mut multipliers = vec![0.0; self.at.z.len()];
        for ((&row, z), scale) in
            self.newton.cones.rows.iter().zip(&self.at.z).zip(&self.row_scales)
        {
            multipliers[row] = z * scale * self.cost_scale;
        }
        multipliers
    }

    /// Sets up the Newton system, and returns the violation, the stationarity error and the cost.
    fn linearize(&mut self) -> (f64, f64, f64) {
        self.smooth.evaluate(&self.at.x);
        let weights = self.multipliers().into_iter().map(|z| -z).chain([1.0]);
        let weights: Vec<_> = weights.map(|weight| weight / self.cost_scale).collect();
        self.smooth.hessian(&self.at.x, &weights, &mut self.newton.hessian);
        self.rhs.x.fill(0.0);
        self.smooth.jacobian.add_transposed(1.0, &weights, &mut self.rhs.x);
        let scaled = self.order.iter().zip(&self.row_scales);
        self.newton.set_values(
            scaled.clone().flat_map(|(&row, scale)| {
                self.smooth.jacobian[row].iter().map(move |x| scale * x.1)
            }),
        );
        let mut violation = 0.0;
        for (k, (&row, scale)) in scaled.enumerate() {
            self.rhs.s[k] = scale * self.smooth.values[row] - self.at.s[k];
            violation = largest(&[violation, self.rhs.s[k] / scale.max(1e-2)]);
        }
        let squared = &self.at.s[self.newton.cones.squares.clone()];
        let cost = self.smooth.values[self.at.s.len()] / self.cost_scale + dot(squared, squared);
        (violation, largest(&self.rhs.x) / largest(&self.at.z).max(1.0), cost)
    }

    /// Takes a step towards the central point for `mu`, and returns its length.
    fn advance(&mut self, mu: f64) -> f64 {
        if !(self.newton.cones.scale((&self.at.s, &self.at.z)) && self.factorize()) {
            return 0.0;
        }
        let (at, step) = (&mut self.at, &mut self.step);
        self.newton.cones.target((&at.s, &at.z), mu, None, &mut self.rhs.z);
        let error = 1e-3 * largest(&self.rhs.s).min(largest(&self.rhs.x));
        let error = error.max(0.01 * PRIMAL_TOLERANCE);
        let (left, _) = self.newton.solve(&self.rhs, error, step);
        self.unresolved = left / largest(&self.rhs.s).max(PRIMAL_TOLERANCE);
        let large = self.smooth.unknowns >= LARGE;
        // Where the problem is not convex, a longer step is no better.
        if large && self.damping == 0.0 {
            correct(&mut self.newton, (at, mu), (&mut self.rhs, error), step);
        }
        self.promised = dot(&self.rhs.x, &step.x).abs() + dot(&self.rhs.s, &at.z).abs();

        let cones = &mut self.newton.cones;
        let blocked = if large { BLOCKED_SHARE } else { STEP_SHARE };
        let [primal, dual] = room(cones, at, step, STEP_SHARE.recip())
            .map(|room| room * (blocked + (STEP_SHARE - blocked) * room.min(1.0).powi(2)));
        add_scaled(primal, &step.x, &mut at.x);
        add_scaled(primal, &step.s, &mut at.s);
        let (free, conic) = (..cones.equalities.end, cones.conic());
        add_scaled(primal, &step.z[free], &mut at.z[free]);
        add_scaled(dual, &step.z[conic.clone()], &mut at.z[conic]);
        primal
    }

    /// Near the limit of what a grid can carry, a few multipliers are thousands of times the mean.
    /// The usual penalty builds those up too slowly, and steps leave a small violation as it is.
    fn adjust_stiffening(&mut self, violation: f64, length: f64) {
        let ratio = violation / std::mem::replace(&mut self.last_violation, violation);
        let small = (PRIMAL_TOLERANCE..NEARLY_FEASIBLE).contains(&violation);
        let stuck = length > 10.0 * SHORT_STEP && UNCHANGED.contains(&ratio);
        if small && stuck && self.unresolved > UNRESOLVED {
            self.stiffening = (STIFFENING_STEP * self.stiffening).min(MOST_STIFFENING);
        } else if violation > 10.0 * NEARLY_FEASIBLE {
            self.stiffening = 1.0;
        }
    }

    /// Damps the Hessian until the system is definite, starting from a little less than last time.
    fn factorize(&mut self) -> bool {
        let prices = &self.at.z[self.newton.cones.equalities.clone()];
        let mean = prices.iter().map(|z| z.abs()).sum::<f64>() / prices.len() as f64;
        if mean > 0.0 {
            self.newton.penalty =
                self.stiffening * (PENALTY_RATIO * mean).clamp(LEAST_PENALTY, MOST_PENALTY);
        }
        let least = LEAST_DAMPING_SHARE * self.newton.penalty;
        self.damping = if self.damping > least { self.damping / 10.0 } else { 0.0 };
        while !self.newton.factorize(self.damping) {
            self.damping = (self.damping * 10.0).max(least);
            if self.damping > MOST_DAMPING {
                return false;
            }
        }
        true
    }
}
