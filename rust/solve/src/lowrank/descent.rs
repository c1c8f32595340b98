//! Damped Newton steps on the merit function, each bent back onto the rows' linear prediction.

use super::layout::Layout;
use super::merit::{Evaluation, Merit};
use super::system::{Edge, System};
use crate::linear::{add_scaled, dot};
use crate::team;
use gridlift_lift::matrix::MatrixView;
use gridlift_lift::sparse;

const LEAST_DAMPING: f64 = 1e-10;
const MOST_DAMPING: f64 = 1e12;
const DAMPING_STEP: f64 = 4.0;
const REACH_GROWTH: f64 = 4.0;
const MOST_REACH: f64 = 16.0;
const MOST_REPEATS: usize = 12;
const MOST_BENDS: usize = 5;
const MOST_HALVINGS: usize = 12;
/// The share of its predicted decrease that a step must achieve.
const SUFFICIENT_DECREASE: f64 = 1e-2;

#[derive(Clone)]
pub struct Point {
    pub x: Vec<f64>,
    pub coordinates: Vec<f64>,
    pub at: Evaluation,
}

pub struct Step {
    pub length: f64,
    /// The decrease of the merit function that the full step promised.
    pub predicted: f64,
    pub damping: f64,
}

pub struct Descent<'a> {
    view: &'a MatrixView,
    pub layout: Layout,
    system: System,
    pub point: Point,
    /// The multipliers as the last linearized step predicts them. Those at the point itself hold
    /// each row's curvature over δ, which would mislead the Hessian.
    pub carried: Vec<f64>,
    pub damping: f64,
    /// How many times as long as the damped step the next one may be.
    reach: f64,
    trial: Point,
}

/// Repeats the damped step on the quadratic model, with the one factorization, until it is `reach`
/// times as long. That undoes the damping where the model is convex, and speeds the escape from a
/// saddle, where plain damped steps crawl.
fn direction(system: &mut System, gradient: &[f64], damping: f64, reach: f64) -> Vec<f64> {
    let (mut dx, mut pull) = (vec![], vec![0.0; gradient.len()]);
    let (mut first, mut last) = (0.0, 0.0);
    for repeat in 0..MOST_REPEATS {
        let mut next: Vec<_> = gradient.iter().zip(&pull).map(|(g, m)| damping * m - g).collect();
        system.solve(&mut next);
        pull = system.times_metric(&next);
        let length = dot(&next, &pull).sqrt();
        first = if repeat == 0 { length } else { first };
        if repeat > 0 && length > 2.0 * reach * first {
            break;
        }
        dx = next;
        if length >= reach * first || length < 1.02 * std::mem::replace(&mut last, length) {
            break;
        }
    }
    dx
}

impl<'a> Descent<'a> {
    pub fn new(
        view: &'a MatrixView,
        layout: Layout,
        edges: &[Edge],
        x: Vec<f64>,
        carried: Vec<f64>,
    ) -> Option<Self> {
        let system = System::new(view, &layout, edges)?;
        let coordinates = vec![0.0; view.coordinates.len()];
        let point = Point { x, coordinates, at: Evaluation::new(&view.cones) };
        Some(Self {
            view,
            layout,
            system,
            trial: point.clone(),
            point,
            carried,
            damping: 1.0,
            reach: 1.0,
        })
    }

    fn evaluate(view: &MatrixView, layout: &Layout, merit: &Merit, point: &mut Point) {
        layout.coordinates(view, &point.x, &mut point.coordinates);
        team::fill(&mut point.at.rows, |row| sparse::dot(&view.rows[row], &point.coordinates));
        merit.evaluate(&view.cones, &mut point.at);
        point.at.value += dot(&view.objective, &point.coordinates);
    }

    pub fn restart(&mut self, x: Vec<f64>, merit: &Merit) {
        self.point.x = x;
        Self::evaluate(self.view, &self.layout, merit, &mut self.point);
    }

    /// Evaluates the point anew, after the merit function has changed.
    pub fn refresh(&mut self, merit: &Merit) {
        let before = self.point.at.curvature.clone();
        Self::evaluate(self.view, &self.layout, merit, &mut self.point);
        // A barrier's curvature at the old μ predicts the new slacks. At the new μ it overshoots.
        for (now, before) in self.point.at.curvature.iter_mut().zip(before) {
            now.outer = now.outer.max(before.outer);
            now.inner = now.inner.max(before.inner);
            now.across = now.across.max(before.across);
        }
    }

    /// None if no damping makes the Newton matrix definite.
    pub fn step(&mut self, merit: &Merit) -> Option<Step> {
        let (view, Point { x, at, .. }) = (self.view, &self.point);
        self.system.assemble(view, &self.layout, x, at, &view.slack(&self.carried));
        while !self.system.factorize(self.damping) {
            self.damping *= DAMPING_STEP;
            if self.damping > MOST_DAMPING {
                return None;
            }
        }
        let mut gradient = vec![0.0; x.len()];
        self.layout.pull_back(view, x, &view.slack(&at.z), &mut gradient);
        let dx = direction(&mut self.system, &gradient, self.damping, self.reach);
        let (mut moved, mut change) = (vec![0.0; view.coordinates.len()], vec![0.0; at.z.len()]);
        self.layout.push_forward(view, x, &dx, &mut moved);
        team::fill(&mut change, |row| sparse::dot(&view.rows[row], &moved));

        let slope = dot(&gradient, &dx);
        let mut step = Step { length: 1.0, predicted: -0.5 * slope, damping: self.damping };
        let mut predicted_z = change.clone();
        at.apply_curvature(&view.cones, &mut predicted_z);
        predicted_z.iter_mut().zip(&at.z).for_each(|(z, at)| *z = at - *z);
        let gain = self.search(merit, &dx, &change, slope, &mut step.length);
        for (carried, z) in self.carried.iter_mut().zip(predicted_z) {
            *carried += step.length * (z - *carried);
        }
        self.damping *= match step.length {
            1.0 if gain > 0.5 * step.predicted => DAMPING_STEP.recip(),
            1.0 => 1.0,
            0.0 => 10.0,
            _ => 1.5,
        };
        self.reach =
            if step.length == 1.0 { (self.reach * REACH_GROWTH).min(MOST_REACH) } else { 1.0 };
        self.damping = self.damping.clamp(LEAST_DAMPING, MOST_DAMPING);
        Some(step)
    }

    /// Halves the step until it pays, moves there, and returns the decrease.
    fn search(
        &mut self,
        merit: &Merit,
        dx: &[f64],
        change: &[f64],
        slope: f64,
        length: &mut f64,
    ) -> f64 {
        let noise = 1e-13 * self.point.at.value.abs();
        for _ in 0..MOST_HALVINGS {
            self.trial.x.copy_from_slice(&self.point.x);
            add_scaled(*length, dx, &mut self.trial.x);
            let mut prediction = self.point.at.rows.clone();
            add_scaled(*length, change, &mut prediction);
            self.bend(merit, &prediction, self.point.at.value + 0.45 * *length * slope + noise);
            let gain = self.point.at.value - self.trial.at.value;
            if gain + noise >= -SUFFICIENT_DECREASE * *length * slope {
                std::mem::swap(&mut self.point, &mut self.trial);
                return gain + noise;
            }
            *length *= 0.5;
        }
        *length = 0.0;
        0.0
    }

    /// Corrects the trial point for the rows' curvature, until its merit is `enough` or stops falling.
    fn bend(&mut self, merit: &Merit, prediction: &[f64], enough: f64) {
        let view = self.view;
        Self::evaluate(view, &self.layout, merit, &mut self.trial);
        let mut correction = vec![0.0; self.trial.x.len()];
        for _ in 0..MOST_BENDS {
            let before = self.trial.at.value;
            if before <= enough {
                return;
            }
            let mut miss = prediction.to_vec();
            add_scaled(-1.0, &self.trial.at.rows, &mut miss);
            self.point.at.apply_curvature(&view.cones, &mut miss);
            let mut weights = vec![0.0; view.coordinates.len()];
            view.rows.add_transposed(1.0, &miss, &mut weights);
            self.layout.pull_back(view, &self.point.x, &weights, &mut correction);
            self.system.solve(&mut correction);
            add_scaled(1.0, &correction, &mut self.trial.x);
            Self::evaluate(view, &self.layout, merit, &mut self.trial);
            if self.trial.at.value > before {
                add_scaled(-1.0, &correction, &mut self.trial.x);
                return Self::evaluate(view, &self.layout, merit, &mut self.trial);
            }
        }
    }
}
