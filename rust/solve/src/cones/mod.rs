//! What an interior-point step needs of each cone.
//!
//! With the slack s and the multiplier z inside the cone, Newton's method on s∘z = μ·e reads
//! dz = r − D·ds. Each cone gives the scaling D, the target r and the longest step.

mod nonnegative;
mod second_order;
mod semidefinite;

use gridlift_lift::program::{self, Shape};
use nonnegative::Nonnegative;
use num_complex::Complex64;
use second_order::SecondOrder;
use semidefinite::Semidefinite;
use std::ops::Range;

/// A slack and a multiplier, or a step in both.
pub type Pair<'a> = (&'a [f64], &'a [f64]);

#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    Slack,
    Multiplier,
}

pub trait Cone {
    /// e·e, for the identity e.
    fn degree(&self) -> usize;
    /// x += scale·e
    fn add_identity(&self, scale: f64, x: &mut [f64]);
    /// Sets D for a point. False if it is not inside the cone.
    fn scale(&mut self, point: Pair) -> bool;
    /// out = D·ds
    fn apply(&mut self, ds: &[f64], out: &mut [f64]);
    /// out += weight·(a column of D)
    fn add_column(&self, column: usize, weight: f64, out: &mut [f64]);
    /// Writes r, with Mehrotra's second-order term if a predictor is given.
    fn target(&mut self, point: Pair, mu: f64, predictor: Option<Pair>, out: &mut [f64]);
    /// Nearly the longest step, up to `limit`, with which x + step·dx stays inside.
    fn step(&mut self, side: Side, x: &[f64], dx: &[f64], limit: f64) -> f64;
}

fn second_order(size: usize) -> Box<dyn Cone> {
    match size {
        3 => Box::new(SecondOrder::new([0.0; 3])),
        4 => Box::new(SecondOrder::new([0.0; 4])),
        _ => Box::new(SecondOrder::new(vec![0.0; size])),
    }
}

fn semidefinite(order: usize, hermitian: bool) -> Box<dyn Cone> {
    match (hermitian, order) {
        (true, 3) => Box::new(Semidefinite::<Complex64, 3>::new(order)),
        (true, 4) => Box::new(Semidefinite::<Complex64, 4>::new(order)),
        (true, 5) => Box::new(Semidefinite::<Complex64, 5>::new(order)),
        (true, 6) => Box::new(Semidefinite::<Complex64, 6>::new(order)),
        (true, _) => Box::new(Semidefinite::<Complex64, 0>::new(order)),
        (false, _) => Box::new(Semidefinite::<f64, 0>::new(order)),
    }
}

/// All rows of a program, sorted: squares, equalities, inequalities, then the larger cones.
pub struct Cones {
    /// The row of the program at each place.
    pub rows: Vec<usize>,
    pub squares: Range<usize>,
    pub equalities: Range<usize>,
    /// The first holds all the scalar inequalities.
    pub proper: Vec<(Range<usize>, Box<dyn Cone>)>,
    pub degree: usize,
}

impl Cones {
    pub fn new(cones: &[program::Cone]) -> Self {
        let mut rows = vec![];
        let [squares, equalities, scalars] =
            [Shape::Square, Shape::Zero, Shape::Nonnegative].map(|shape| {
                let start = rows.len();
                rows.extend(cones.iter().filter(|c| c.shape == shape).flat_map(|c| c.rows.clone()));
                start..rows.len()
            });
        let mut proper: Vec<(_, Box<dyn Cone>)> =
            vec![(scalars.clone(), Box::new(Nonnegative::new(scalars.len())))];
        for cone in cones {
            let kernel: Box<dyn Cone> = match cone.shape {
                Shape::SecondOrder => second_order(cone.rows.len()),
                Shape::Semidefinite { order, hermitian } => semidefinite(order, hermitian),
                _ => continue,
            };
            proper.push((rows.len()..rows.len() + cone.rows.len(), kernel));
            rows.extend(cone.rows.clone());
        }
        let degree = proper.iter().map(|(_, cone)| cone.degree()).sum();
        Self { rows, squares, equalities, proper, degree }
    }

    /// The rows of the proper cones.
    pub fn conic(&self) -> Range<usize> {
        self.equalities.end..self.rows.len()
    }

    pub fn add_identity(&self, scale: f64, x: &mut [f64]) {
        self.proper.iter().for_each(|(rows, cone)| cone.add_identity(scale, &mut x[rows.clone()]));
    }

    pub fn scale(&mut self, (s, z): Pair) -> bool {
        self.proper.iter_mut().all(|(rows, cone)| cone.scale((&s[rows.clone()], &z[rows.clone()])))
    }

    /// out = D·ds, where D is 2 on a square and `penalty` on an equality.
    pub fn apply(&mut self, penalty: f64, ds: &[f64], out: &mut [f64]) {
        self.squares.clone().for_each(|k| out[k] = 2.0 * ds[k]);
        self.equalities.clone().for_each(|k| out[k] = penalty * ds[k]);
        for (rows, cone) in &mut self.proper {
            cone.apply(&ds[rows.clone()], &mut out[rows.clone()]);
        }
    }

    pub fn target(&mut self, (s, z): Pair, mu: f64, predictor: Option<Pair>, out: &mut [f64]) {
        out[..self.equalities.end].fill(0.0);
        for (rows, cone) in &mut self.proper {
            let predictor = predictor.map(|(ds, dz)| (&ds[rows.clone()], &dz[rows.clone()]));
            cone.target(
                (&s[rows.clone()], &z[rows.clone()]),
                mu,
                predictor,
                &mut out[rows.clone()],
            );
        }
    }

    pub fn step(&mut self, side: Side, x: &[f64], dx: &[f64], limit: f64) -> f64 {
        let cones = self.proper.iter_mut();
        cones.fold(limit, |limit, (rows, cone)| {
            cone.step(side, &x[rows.clone()], &dx[rows.clone()], limit)
        })
    }
}
