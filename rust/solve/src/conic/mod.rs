//! A primal-dual interior-point method on the homogeneous self-dual embedding:
//!
//!   s = A·x + b·τ,   Aᵀ·z = c·τ,   κ + c·x + b·z + 2‖s_squares‖²/τ = 0,   z_squares = −2·s_squares.
//!
//! The embedding needs no interior point and no feasible one. Since all moments are bounded, every
//! iterate gives a bound: the solver keeps the best, and stops as soon as that settles the question.

mod form;
mod warm;

use crate::cones::Side;
use crate::linear::{dot, largest, long_dot};
use crate::newton::{Direction, Newton};
use crate::team::{self, Team};
use crate::{Status, Stop, Suggestion};
use form::Form;
use gridlift_lift::program::{Program, Shape};
pub use warm::Centre;

const MOST_ITERATIONS: usize = 150;
/// Iterations without progress after which rounding is taken to have won.
const PATIENCE: usize = 6;
/// The share of the way to the cones' boundary that a full step goes, and that a blocked one does.
const STEP_SHARE: f64 = 0.98;
const BLOCKED_SHARE: f64 = 0.8;
const MOST_CENTERING: f64 = 0.3;
/// A step that is shorter than this is corrected again up to that often, each time for a length so
/// much further.
const SHORT_STEP: f64 = 0.6;
const MOST_CORRECTIONS: usize = 2;
const FURTHER: f64 = 0.3;
/// Rows have unit coefficients, which on a grid leaves most multipliers far below 1.
const FIRST_MULTIPLIER: f64 = 0.1;
/// The Schur complement squares the admittance of a short line, and a cut on currents squares it
/// again. A step is spoilt if it is off by this many times what is allowed.
const SPOILT: f64 = 100.0;
/// More digits or a fresh start are only for an error of this many times the tolerance, which counts
/// as at least that.
const SHORTFALL: f64 = 3.0;
const LEAST_ERROR: f64 = 1e-5;
/// A wide step counts as this many, and only so many are taken.
const WIDE_WORK: usize = 4;
const MOST_WIDE_STEPS: usize = 30;
/// Below this μ the Schur complement is nearly singular. Steps then keep closer to the central path
/// and are refined further, which is worth two more digits of the bound.
const ENDGAME_MU: f64 = 1e-7;
const ENDGAME_CENTERING: f64 = 0.15;
const ENDGAME_ERROR: f64 = 0.01;
/// Rows are scaled to unit coefficients, and hold well enough within this.
const PRIMAL_TOLERANCE: f64 = 1e-7;
/// Clearance over the cutoff, relative, that the certifier's own rounding will not eat.
const CUTOFF_MARGIN: f64 = 1e-9;
/// A start for similar programs is the last iterate whose gap is this many times its distance to the
/// cutoff. A later one is too near the boundary for the changed rows to move it.
const CENTRE_GAP: f64 = 10.0;
/// A start's slacks and multipliers are moved into their cones by these many times √μ.
const WARM_SHIFTS: (f64, f64) = (5.0, 3.0);

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// Stop when cost and bound agree to this, relative.
    pub tolerance: f64,
    /// Stop when the bound passes this.
    pub cutoff: f64,
    /// Also stop when cost and bound agree to this share of their distance below the cutoff.
    pub cutoff_share: f64,
    /// Also stop when they agree to this, in units of cost.
    pub accuracy: f64,
    pub threads: usize,
}

/// Assembly, ordering and the certifier take about as long as this many steps.
pub const SETUP_STEPS: usize = 3;

/// About the seconds of one step on one core. Effort is shared out by this and never by the clock,
/// so that a run can be repeated exactly.
pub fn step_work(program: &Program) -> f64 {
    let blocks = program.cones.iter().filter(|c| matches!(c.shape, Shape::Semidefinite { .. }));
    2e-7 * program.rows.items.len() as f64 + block_work(blocks.map(|c| c.rows.len())) + 2e-5
}

/// The part of a step's work that goes into blocks with these numbers of real cells.
pub fn block_work(cells: impl Iterator<Item = usize>) -> f64 {
    cells.map(|n| n as f64).map(|n| 5e-8 * n * n / (1.0 + n / 300.0) + 1.5e-11 * n.powi(3)).sum()
}

#[derive(Clone)]
struct Iterate {
    point: Direction,
    tau: f64,
    kappa: f64,
}

/// How good an iterate is, in the program's units of cost.
struct Quality {
    cost: f64,
    bound: f64,
    violation: f64,
    proves_infeasible: bool,
}

struct Solver {
    form: Form,
    newton: Newton,
    at: Iterate,
    /// c·τ − Aᵀz as x, and s − A·x − b·τ as s.
    residual: Direction,
    gap_residual: f64,
    mu: f64,
    rhs: Direction,
    /// The step for dτ = 1.
    along_tau: Direction,
    step: Iterate,
    /// Keeps a step while a corrected one is tried.
    spare: Iterate,
}

/// The program must have its Gram matrix in cliques. None if it does not fit in memory.
pub fn solve(program: &Program, settings: Settings, stop: Stop) -> Option<Suggestion> {
    solve_from(program, None, settings, stop).map(|found| found.0)
}

/// The same from a start, and afresh if that stalls. Also returns a start for similar programs.
pub fn solve_from(
    program: &Program,
    start: Option<&Centre>,
    settings: Settings,
    stop: Stop,
) -> Option<(Suggestion, Centre)> {
    let (first, centre, error) = iterate(program, start, settings, stop)?;
    if start.is_none() || first.status != Status::Stalled || error < SHORTFALL * LEAST_ERROR {
        return Some((first, centre));
    }
    let (mut second, centre, _) = iterate(program, None, settings, stop)?;
    second.iterations += first.iterations;
    Some((second, centre))
}

/// Also returns the least error that an iterate had, in its rows or its relative gap.
fn iterate(
    program: &Program,
    start: Option<&Centre>,
    settings: Settings,
    stop: Stop,
) -> Option<(Suggestion, Centre, f64)> {
    let team = Team::new(settings.threads, step_work(program));
    let mut solver = team.run(|| Solver::new(program))?;
    if let Some(start) = start {
        solver.start_at(start);
    }
    let mut centre = (solver.at.point.clone(), 1.0, solver.mu);
    let (mut best_x, mut best_z) = (solver.at.point.x.clone(), solver.at.point.z.clone());
    let (mut best_bound, mut least_error) = (f64::NEG_INFINITY, f64::INFINITY);
    let (mut iterations, mut wide_steps, mut idle) = (0, 0, 0);
    let normalize = |from: &[f64], tau: f64, to: &mut [f64]| {
        to.iter_mut().zip(from).for_each(|(to, from)| *to = from / tau);
    };
    let status = loop {
        let quality = team.run(|| solver.measure());
        let Iterate { point, tau, kappa } = &solver.at;
        let scale = quality.cost.abs().max(1.0);
        let gap = solver.mu * solver.newton.cones.degree as f64 * solver.form.cost_scale;
        let room = (settings.cutoff - quality.cost).abs().min(settings.cutoff - quality.bound);
        if gap > CENTRE_GAP * room.min(scale) * tau * tau {
            centre.0.copy_from(point);
            (centre.1, centre.2) = (*tau, solver.mu);
        }
        idle += 1;
        if quality.bound > best_bound || quality.proves_infeasible {
            idle *= usize::from(quality.bound - best_bound < 0.1 * settings.tolerance * scale);
            best_bound = quality.bound;
            normalize(&point.z, *tau, &mut best_z);
        }
        let error = quality.violation.max((quality.cost - quality.bound).abs() / scale);
        if error < least_error {
            idle *= usize::from(error > 0.9 * least_error);
            least_error = error;
            normalize(&point.x, *tau, &mut best_x);
        }
        // Far from the end, or on the way to a proof of infeasibility, neither need improve.
        idle *= usize::from(solver.mu < 1e-8 && (kappa < tau || solver.mu < 1e-18));
        if let Some(status) = settings.verdict(&quality, best_bound) {
            normalize(&point.x, *tau, &mut best_x);
            break status;
        }
        if stop() {
            break Status::Stopped;
        }
        let spent = iterations == MOST_ITERATIONS || wide_steps == MOST_WIDE_STEPS;
        let wanted = settings.tolerance.max(LEAST_ERROR).max(settings.enough(&quality) / scale);
        let may_widen = least_error > SHORTFALL * wanted && kappa < tau;
        if idle > PATIENCE || spent || !team.run(|| solver.advance(may_widen)) {
            break Status::Stalled;
        }
        iterations += 1;
        wide_steps += usize::from(solver.newton.is_wide());
    };
    iterations += (WIDE_WORK - 1) * wide_steps;
    let moments = [1.0].into_iter().chain(best_x).take(program.moments.count()).collect();
    let multipliers = solver.form.multipliers(program, &solver.newton.cones, &best_z);
    let centre = solver.form.centre(program, &solver.newton.cones, (&centre.0, centre.1), centre.2);
    Some((Suggestion { status, moments, multipliers, iterations }, centre, least_error))
}

impl Settings {
    /// A window that cannot reach the cutoff is only ranked, and needs few digits.
    pub fn for_window(cutoff: f64, accuracy: f64) -> Self {
        Self { tolerance: 1e-7, cutoff, cutoff_share: 0.1, accuracy, threads: 1 }
    }

    /// The gap, in units of cost, that will do whatever the tolerance.
    fn enough(&self, quality: &Quality) -> f64 {
        let room = if self.cutoff.is_finite() { self.cutoff - quality.cost } else { 0.0 };
        self.accuracy.max(self.cutoff_share * room)
    }

    fn verdict(&self, quality: &Quality, bound: f64) -> Option<Status> {
        if quality.proves_infeasible {
            return Some(Status::Infeasible);
        }
        if bound > self.cutoff + CUTOFF_MARGIN * self.cutoff.abs() {
            return Some(Status::Cutoff);
        }
        let gap = (quality.cost - bound).abs();
        let solved = gap <= self.tolerance * quality.cost.abs().max(1.0);
        let settled = gap <= self.enough(quality);
        let tolerance = PRIMAL_TOLERANCE.max(self.tolerance) * if settled { 100.0 } else { 1.0 };
        ((solved || settled) && quality.violation <= tolerance).then_some(Status::Converged)
    }
}

impl Solver {
    fn new(program: &Program) -> Option<Self> {
        let (form, cones, rows) = Form::new(program);
        let zero = Direction::zero(form.c.len(), form.b.len());
        let mut at = Iterate { point: zero.clone(), tau: 1.0, kappa: 1.0 };
        cones.add_identity(1.0, &mut at.point.s);
        cones.add_identity(FIRST_MULTIPLIER, &mut at.point.z);
        at.kappa = FIRST_MULTIPLIER;
        let newton = Newton::new(cones, rows, form.c.len(), vec![], 0.0)?;
        let (residual, rhs, along_tau, step) = (zero.clone(), zero.clone(), zero, at.clone());
        Some(Self {
            form,
            newton,
            at,
            residual,
            gap_residual: 0.0,
            mu: 1.0,
            rhs,
            along_tau,
            spare: step.clone(),
            step,
        })
    }

    fn start_at(&mut self, centre: &Centre) {
        let (cones, mu) = (&self.newton.cones, centre.mu / self.form.cost_scale);
        let mut point = self.form.iterate(cones, centre);
        let shift = mu.sqrt().min(1.0);
        cones.add_identity(WARM_SHIFTS.0 * shift, &mut point.s);
        cones.add_identity(WARM_SHIFTS.1 * shift, &mut point.z);
        cones.squares.clone().for_each(|k| point.z[k] = -2.0 * point.s[k]);
        self.mu =
            dot(&point.s[cones.conic()], &point.z[cones.conic()]) / cones.degree.max(1) as f64;
        self.at = Iterate { point, tau: 1.0, kappa: self.mu.max(mu) };
    }

    /// Updates the residuals, and judges the iterate.
    fn measure(&mut self) -> Quality {
        let (Form { b, c, offset, cost_scale, .. }, cones) = (&self.form, &self.newton.cones);
        let (Iterate { point, tau, kappa }, residual) = (&self.at, &mut self.residual);
        residual.s.iter_mut().zip(point.s.iter().zip(b)).for_each(|(r, (s, b))| *r = s - b * tau);
        self.newton.product.add(-1.0, &point.x, &mut residual.s);
        residual.x.iter_mut().zip(c).for_each(|(r, c)| *r = c * tau);
        self.newton.product.add_transposed(-1.0, &point.z, &mut residual.x);
        let squared = &point.s[cones.squares.clone()];
        let (cx, bz, squares) =
            (long_dot(c, &point.x), long_dot(b, &point.z), dot(squared, squared) / tau);
        self.gap_residual = kappa + cx + bz + 2.0 * squares;
        let products = long_dot(&point.s[cones.conic()], &point.z[cones.conic()]);
        self.mu = (products + tau * kappa) / (cones.degree + 1) as f64;

        let dual = -bz - squares + self.form.least(residual.x.iter().copied());
        Quality {
            cost: offset + cost_scale * (cx + squares) / tau,
            bound: offset + cost_scale * dual / tau,
            violation: largest(&self.residual.s) / tau,
            proves_infeasible: kappa > tau && self.is_ray(),
        }
    }

    /// Whether z gives a positive bound with the objective left out.
    fn is_ray(&mut self) -> bool {
        let (z, slack) = (&mut self.rhs.z, &mut self.rhs.x);
        z.copy_from_slice(&self.at.point.z);
        z[self.newton.cones.squares.clone()].fill(0.0);
        slack.fill(0.0);
        self.newton.product.add_transposed(-1.0, z, slack);
        self.form.least(slack.iter().copied()) - dot(&self.form.b, z) > 1e-9 * largest(z)
    }

    /// One predictor-corrector step. False if none can be taken. If it `may_widen`, a step that
    /// rounding has spoilt is found again with more digits, as all later ones then are.
    fn advance(&mut self, may_widen: bool) -> bool {
        let point = &self.at.point;
        if !(self.newton.cones.scale((&point.s, &point.z)) && self.newton.factorize(0.0)) {
            return false;
        }
        self.solve_along_tau();
        self.solve_step(0.0, None);
        let least = if self.mu < ENDGAME_MU { ENDGAME_CENTERING } else { 0.0 };
        let centering = (1.0 - self.longest_step(1.0)).powi(3).clamp(least, MOST_CENTERING);
        let error = self.solve_step(centering, Some(1.0));
        if may_widen && error > SPOILT * self.allowed_error() && self.newton.widen() {
            return self.advance(false);
        }
        let room = self.corrected_room(centering);
        let length = room * (BLOCKED_SHARE + (STEP_SHARE - BLOCKED_SHARE) * room.min(1.0));
        self.at.point.add_scaled(length, &self.step.point);
        self.at.tau += length * self.step.tau;
        self.at.kappa += length * self.step.kappa;
        length > 1e-6 && self.step.tau.is_finite()
    }

    /// Corrects a short step again for its own second-order term, at a length a little beyond its
    /// reach, and returns the longest step that is then possible.
    fn corrected_room(&mut self, centering: f64) -> f64 {
        let mut room = self.longest_step(STEP_SHARE.recip());
        for _ in 0..MOST_CORRECTIONS {
            if room > SHORT_STEP {
                break;
            }
            self.spare.point.copy_from(&self.step.point);
            (self.spare.tau, self.spare.kappa) = (self.step.tau, self.step.kappa);
            self.solve_step(centering, Some((room + FURTHER).min(1.0)));
            let longer = self.longest_step(STEP_SHARE.recip());
            if longer < room {
                std::mem::swap(&mut self.step, &mut self.spare);
                break;
            }
            room = longer;
        }
        room
    }

    /// A step may be off by as much as what it is to remove, since the next one makes up for it.
    fn allowed_error(&self) -> f64 {
        let share = if self.mu < ENDGAME_MU { ENDGAME_ERROR } else { 1.0 };
        share * largest(&self.residual.x).min(self.mu).max(1e-13 * self.at.tau)
    }

    /// Solves with f = b and g = c. Taking x/τ out of the solution first leaves f ≈ s/τ, for which
    /// D·f is as small as z, where D·b would be huge and cancel.
    fn solve_along_tau(&mut self) {
        let Iterate { point, tau, .. } = &self.at;
        self.rhs.x.copy_from_slice(&self.form.c);
        for (f, (s, r)) in self.rhs.s.iter_mut().zip(point.s.iter().zip(&self.residual.s)) {
            *f = (s - r) / tau;
        }
        self.rhs.z.fill(0.0);
        self.newton.solve(&self.rhs, self.allowed_error() / tau, &mut self.along_tau);
        crate::linear::add_scaled(tau.recip(), &point.x, &mut self.along_tau.x);
    }

    /// A corrector allows for the second-order term of the last step, with a weight. Returns what
    /// the step misses of the linear equations.
    fn solve_step(&mut self, centering: f64, weight: Option<f64>) -> f64 {
        let corrector = weight.is_some();
        if let Some(weight) = weight.filter(|&weight| weight < 1.0) {
            self.step.point.z.iter_mut().for_each(|z| *z *= weight);
            self.step.kappa *= weight;
        }
        let (Iterate { point, tau, kappa }, share) = (&self.at, 1.0 - centering);
        let (mu, last) = (centering * self.mu, &self.step);
        let predictor = corrector.then_some((&last.point.s[..], &last.point.z[..]));
        self.newton.cones.target((&point.s, &point.z), mu, predictor, &mut self.rhs.z);
        let second_order = if corrector { last.tau * last.kappa } else { 0.0 };
        let kappa_target = (mu - second_order) / tau - kappa;
        self.rhs.x.iter_mut().zip(&self.residual.x).for_each(|(g, r)| *g = share * r);
        team::combine(&mut self.rhs.s, &self.residual.s, |_, r| -share * r);
        let tolerance = if corrector { self.allowed_error() } else { f64::INFINITY };
        let (_, error) = self.newton.solve(&self.rhs, tolerance, &mut self.step.point);

        // The linearized gap equation gives dτ. For the unit step, c·dx + b·dz = ds·dz.
        let (step, unit) = (&mut self.step.point, &self.along_tau);
        let (squares, conic) = (self.newton.cones.squares.clone(), self.newton.cones.conic());
        let bend: f64 = squares.clone().map(|k| (unit.s[k] - point.s[k] / tau).powi(2)).sum();
        let slope = kappa / tau + 2.0 * bend - long_dot(&unit.s[conic.clone()], &unit.z[conic]);
        let change = long_dot(&self.form.c, &step.x)
            + long_dot(&self.form.b, &step.z)
            + 4.0 * dot(&point.s[squares.clone()], &step.s[squares]) / tau;
        self.step.tau = (share * self.gap_residual + kappa_target + change) / slope;
        self.step.kappa = kappa_target - kappa / tau * self.step.tau;
        step.add_scaled(self.step.tau, unit);
        error
    }

    fn longest_step(&mut self, mut limit: f64) -> f64 {
        let (at, step, cones) = (&self.at, &self.step, &mut self.newton.cones);
        for (x, dx) in [(at.tau, step.tau), (at.kappa, step.kappa)] {
            limit = if dx < 0.0 { limit.min(-x / dx) } else { limit };
        }
        let limit = cones.step(Side::Slack, &at.point.s, &step.point.s, limit);
        cones.step(Side::Multiplier, &at.point.z, &step.point.z, limit)
    }
}
