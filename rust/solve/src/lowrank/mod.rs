//! The low-rank solver: X = U·Uᴴ, by a method of multipliers with Newton steps inside.
//!
//! A lift has more equalities than U has entries, so they are penalized and never imposed. After each
//! inner solve the multipliers are certified, and if the slack matrix F has a negative eigenvalue
//! that spoils the bound, its eigenvector becomes a new column of U.

mod bundles;
mod descent;
pub mod factored;
pub mod layout;
mod merit;
mod system;

use crate::team::{self, Team};
use crate::{Status, Stop, Suggestion};
use descent::Descent;
use factored::{Factored, Reading};
use gridlift_certify::bound::certify;
use gridlift_lift::matrix::{Coordinate, MatrixView};
use gridlift_lift::program::{Cone, Shape};
use merit::Merit;
use std::cmp::Ordering;
use system::Edge;

/// μ and δ start here, with costs scaled so that a typical multiplier is 1.
const FIRST_WEIGHT: f64 = 1e-3;
/// Below this only the rows whose violation will not fall get a smaller δ.
const USUAL_SOFTNESS: f64 = 1e-4;
const LEAST_SOFTNESS: f64 = 1e-9;
const SHRINK: f64 = 3.0;
/// An inner solve ends at a full step that is damped by less than this, and that promised less than
/// that share of the barrier's gap.
const SETTLED_DAMPING: f64 = 1e-2;
const SETTLED_DECREASE: f64 = 1e-2;
const MOST_INNER_STEPS: usize = 60;
const MOST_STEPS: usize = 3000;
/// Rounds at the last μ without a better bound, after which the solver gives up.
const PATIENCE: usize = 6;
/// A negative eigenvalue lasts if it keeps this share of its size over a round.
const LASTING: f64 = 0.4;
/// Before U grows for an eigenvalue, this many more steps try to remove it, with that share of the
/// damping. Across a stiff edge, multipliers that are only a little off make a deep one.
const POLISHING_STEPS: usize = 8;
const POLISHING_DAMPING_SHARE: f64 = 0.1;
/// The largest entry of a new column of U, before any halving.
const NEW_COLUMN: f64 = 0.01;
const MOST_HALVINGS: i32 = 20;

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    pub rank: usize,
    pub grow: bool,
    /// Stop when cost and certified bound agree to this, relative.
    pub tolerance: f64,
    /// Stop when the certified bound passes this.
    pub cutoff: f64,
    /// Also stop when cost and bound agree to this share of their distance below the cutoff.
    pub cutoff_share: f64,
    pub seed: u64,
    pub threads: usize,
}

pub struct Outcome {
    pub suggestion: Suggestion,
    pub rank: usize,
    /// Of F at the returned multipliers, in units of cost.
    pub min_eigenvalue: f64,
    /// The most by which a row, cone or link fails at U.
    pub violation: f64,
}

struct Solver<'a> {
    problem: &'a Factored,
    settings: Settings,
    descent: Descent<'a>,
    merit: Merit,
    /// The number of cones with a barrier, each of which adds μ to the duality gap.
    barriers: f64,
    units: Vec<f64>,
    last_violations: Vec<f64>,
    /// How negative F's least eigenvalue was in the last round at this rank.
    last_depth: f64,
    /// The same, while a round is spent on removing it.
    polished_depth: Option<f64>,
    steps: usize,
}

/// None if the problem does not fit in memory.
pub fn solve(problem: &Factored, settings: Settings, stop: Stop) -> Option<Outcome> {
    let team = Team::new(
        settings.threads,
        settings.rank as f64 * crate::conic::step_work(&problem.program),
    );
    let mut solver = Solver::new(problem, settings)?;
    let (mut best_bound, mut best) = (f64::NEG_INFINITY, (vec![], f64::NAN));
    let mut idle = 0;
    loop {
        let ended = solver.descend(&team, stop);
        let Descent { layout, point, carried, .. } = &solver.descent;
        let certified = || certify(&problem.program, &problem.multipliers(carried));
        let (reading, bound) =
            team.run(|| team::join(|| problem.read(layout, &point.x, carried), certified));
        let (cost, violation) = (problem.program.cost(&reading.moments), reading.violation());
        let scale = cost.abs().max(1.0);
        let room = if settings.cutoff.is_finite() { settings.cutoff - cost } else { 0.0 };
        let allowed = (settings.tolerance * scale).max(settings.cutoff_share * room);
        idle = if bound > best_bound + 0.1 * allowed { 0 } else { idle + 1 };
        if bound >= best_bound {
            (best_bound, best) = (bound, (reading.multipliers.clone(), reading.min_eigenvalue));
        }
        let status = match best_bound {
            f64::INFINITY => Some(Status::Infeasible),
            bound if bound > settings.cutoff => Some(Status::Cutoff),
            bound if (cost - bound).abs() <= allowed && violation <= 10.0 * allowed / scale => {
                Some(Status::Converged)
            }
            _ => {
                ended.or((idle > PATIENCE || solver.steps > MOST_STEPS).then_some(Status::Stalled))
            }
        };
        if let Some(status) = status {
            let ((multipliers, min_eigenvalue), moments) = (best, reading.moments);
            let suggestion = Suggestion { status, moments, multipliers, iterations: solver.steps };
            return Some(Outcome { suggestion, rank: layout.rank, min_eigenvalue, violation });
        }
        let depth = -reading.min_eigenvalue;
        if solver.polished_depth.take().is_some_and(|before| depth > LASTING * before) {
            solver.add_column(&reading)?;
            idle = 0;
        } else if solver.needs_column(&reading, allowed) {
            solver.polished_depth = Some(depth);
        } else if solver.update_merit(reading, allowed) {
            idle = 0;
        }
    }
}

/// What each cone's δ is measured in.
///
/// That is the square of its limit, if that is large: a far limit that was as hard as the others
/// would cut every early step short. And a cone on free moments is as much harder as the equalities
/// magnify those, since a little give in a short line's block is a huge flow.
fn units(view: &MatrixView) -> Vec<f64> {
    let terms = |cone: &Cone| cone.rows.clone().flat_map(|row| &view.rows[row]);
    let mut gains = vec![1.0_f64; view.coordinates.len()];
    for &(k, a) in view.cones.iter().filter(|cone| cone.shape == Shape::Zero).flat_map(terms) {
        gains[k as usize] = gains[k as usize].max(a.abs());
    }
    let unit = |cone: &Cone| {
        let free = terms(cone).filter(|term| view.coordinates[term.0 as usize] == Coordinate::Free);
        let (own, most) = free.fold((1.0_f64, 1.0_f64), |(own, most), &(k, a)| {
            (own.max(a.abs()), most.max(gains[k as usize]))
        });
        let hardness = (own / most).min(1.0);
        match (cone.shape, &view.rows[cone.rows.start]) {
            (Shape::Nonnegative | Shape::SecondOrder, &[(0, limit), ..]) => {
                hardness * (limit * limit).max(1.0)
            }
            _ => hardness,
        }
    };
    view.cones.iter().map(unit).collect()
}

impl<'a> Solver<'a> {
    fn new(problem: &'a Factored, settings: Settings) -> Option<Self> {
        let (view, layout) = (&problem.view, problem.layout(settings.rank));
        let x = problem.first_unknowns(&layout, settings.seed);
        let lambda = vec![0.0; view.rows.count()];
        let descent = Descent::new(view, layout, &problem.metric, x, lambda.clone())?;
        let units = units(view);
        let softness = units.iter().map(|unit| FIRST_WEIGHT * unit).collect();
        let merit = Merit { mu: FIRST_WEIGHT, softness, lambda };
        let barriers =
            view.cones.iter().filter(|c| !matches!(c.shape, Shape::Square | Shape::Zero));
        let barriers = barriers.count().max(1) as f64;
        let last_violations = vec![f64::INFINITY; view.cones.len()];
        Some(Self {
            problem,
            settings,
            descent,
            merit,
            barriers,
            units,
            last_violations,
            last_depth: f64::INFINITY,
            polished_depth: None,
            steps: 0,
        })
    }

    /// Minimizes the merit function until what is left to gain is small beside the barrier's gap.
    /// Returns a status only if the whole solve has to end.
    fn descend(&mut self, team: &Team, stop: Stop) -> Option<Status> {
        self.descent.refresh(&self.merit);
        let (most_steps, settled) = match self.polished_depth {
            Some(_) => (POLISHING_STEPS, POLISHING_DAMPING_SHARE * self.descent.damping),
            None => (MOST_INNER_STEPS, SETTLED_DAMPING),
        };
        for _ in 0..most_steps {
            if stop() {
                return Some(Status::Stopped);
            }
            let Some(step) = team.run(|| self.descent.step(&self.merit)) else {
                return Some(Status::Stalled);
            };
            self.steps += 1;
            let small = step.predicted < SETTLED_DECREASE * self.merit.mu * self.barriers;
            if step.length == 1.0 && step.damping < settled && small {
                break;
            }
        }
        None
    }

    /// Whether F's least eigenvalue costs the bound more than the barrier does, and is beyond the
    /// reach of the present columns. With one to spare, the damping would have had to cover it, and
    /// it would fade from round to round.
    fn needs_column(&mut self, reading: &Reading, allowed: f64) -> bool {
        let Factored { program, view, price, metric, .. } = self.problem;
        let (depth, vector) = (-reading.min_eigenvalue, &reading.eigenvector);
        let trace: f64 = program.gram.magnitudes.iter().map(|size| size * size).sum();
        let strain =
            |&(i, j, weight): &Edge| weight * (vector[i as usize] - vector[j as usize]).norm_sqr();
        let covered = self.descent.damping * price * (1.0 + metric.iter().map(strain).sum::<f64>());
        let lasts = depth > LASTING * std::mem::replace(&mut self.last_depth, depth);
        let Descent { damping, layout, .. } = &self.descent;
        let uncovered = depth > 10.0 * covered;
        let notable = depth > (0.01 * covered).max(10.0 * damping * price);
        self.settings.grow
            && layout.rank < view.order
            && depth * trace.max(1.0) > allowed.max(10.0 * self.merit.mu * self.barriers * price)
            && (uncovered || (lasts && notable && *damping < SETTLED_DAMPING))
    }

    fn add_column(&mut self, reading: &Reading) -> Option<()> {
        let Descent { layout: old, point, carried, damping, .. } = &self.descent;
        let layout = self.problem.layout(old.rank + (old.rank / 3).max(1));
        let largest = reading.eigenvector.iter().map(|v| v.norm()).fold(1e-9, f64::max);
        let noise = self.problem.first_unknowns(&layout, self.settings.seed + self.steps as u64);
        let grown = |size: f64| {
            let entry = |row: usize, column: usize| match column.cmp(&old.rank) {
                Ordering::Less => old.entry(&point.x, row, column),
                Ordering::Equal => reading.eigenvector[row] * (size / largest),
                Ordering::Greater => layout.entry(&noise, row, column) * size,
            };
            layout.pack(entry, old.free_moments(&point.x))
        };
        let view = &self.problem.view;
        let mut descent =
            Descent::new(view, layout.clone(), &self.problem.metric, grown(0.0), carried.clone())?;
        descent.damping =
            damping.max((-reading.min_eigenvalue / self.problem.price).min(SETTLED_DAMPING));
        // Across a stiff edge, a column of the usual size would be an enormous flow.
        let bearable = point.at.value + self.merit.mu * self.barriers;
        for halvings in 0..MOST_HALVINGS {
            descent.restart(grown(NEW_COLUMN * 0.5_f64.powi(halvings)), &self.merit);
            if descent.point.at.value <= bearable {
                break;
            }
        }
        (self.descent, self.last_depth) = (descent, f64::INFINITY);
        Some(())
    }

    /// Moves the multipliers, and lowers μ and δ where they hold things up. True if μ fell.
    fn update_merit(&mut self, reading: Reading, allowed: f64) -> bool {
        let merit = &mut self.merit;
        merit.lambda.clone_from(&self.descent.point.at.z);
        let notable = 0.1 * reading.violation().max(self.settings.tolerance);
        let violations = reading.violations.iter().zip(&self.last_violations);
        for ((delta, unit), (&now, last)) in
            merit.softness.iter_mut().zip(&self.units).zip(violations)
        {
            if *delta > USUAL_SOFTNESS * unit || now > notable.max(0.5 * last) {
                *delta = (*delta / SHRINK).max(LEAST_SOFTNESS * unit.min(1.0));
            }
        }
        self.last_violations = reading.violations;
        let falls = merit.mu * self.barriers * self.problem.price > 0.3 * allowed;
        merit.mu /= if falls { SHRINK } else { 1.0 };
        falls
    }
}
