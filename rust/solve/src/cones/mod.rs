//! What an interior-point step needs of each cone.
//!
//! With the slack s and the multiplier z inside the cone, Newton's method on s∘z = μ·e reads
//! dz = r − D·ds. Each cone gives the scaling D, the target r and the longest step.

mod nonnegative;
mod second_order;
mod semidefinite;

use crate::linear::real::{Real, Wide};
use crate::linear::vectorized;
use crate::team;
use gridlift_lift::program::{self, Shape};
use nonnegative::Nonnegative;
use num_complex::Complex64;
use second_order::SecondOrder;
use semidefinite::Semidefinite;
use std::ops::Range;

/// A batch of cones has about this many products in one operation.
const BATCH_WORK: usize = 50_000;

type Placed = (Range<usize>, Box<dyn Cone>);

/// A slack and a multiplier, or a step in both.
pub type Pair<'a> = (&'a [f64], &'a [f64]);

#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    Slack,
    Multiplier,
}

/// A number in which the columns of D can be formed.
pub trait Entry: Real {
    fn add_column(cone: &dyn Cone, column: usize, weight: f64, out: &mut [Self]);
    /// Runs a kernel, which must be inlined, with the instructions that this number needs.
    fn with_fused_products(kernel: impl FnOnce());
}

impl Entry for f64 {
    #[inline(always)]
    fn add_column(cone: &dyn Cone, column: usize, weight: f64, out: &mut [Self]) {
        cone.add_column(column, weight, out);
    }

    #[inline(always)]
    fn with_fused_products(kernel: impl FnOnce()) {
        kernel();
    }
}

impl Entry for Wide {
    fn add_column(cone: &dyn Cone, column: usize, weight: f64, out: &mut [Self]) {
        cone.add_wide_column(column, weight, out);
    }

    #[inline(always)]
    fn with_fused_products(kernel: impl FnOnce()) {
        vectorized(kernel);
    }
}

pub trait Cone: Send + Sync {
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
    /// The same with no rounding to doubles, so that D's least eigenvalues survive.
    fn add_wide_column(&self, column: usize, weight: f64, out: &mut [Wide]);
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
    pub proper: Vec<Placed>,
    pub degree: usize,
    /// Where the batches of `proper` that threads take start, and where the last one ends.
    batches: Vec<usize>,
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
        let mut proper: Vec<Placed> =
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
        let work =
            proper.iter().map(|(rows, cone)| rows.len() * cone.degree().min(rows.len().isqrt()));
        let batches = team::runs(work, BATCH_WORK);
        Self { rows, squares, equalities, proper, degree, batches }
    }

    /// The rows of the proper cones.
    pub fn conic(&self) -> Range<usize> {
        self.equalities.end..self.rows.len()
    }

    pub fn add_identity(&self, scale: f64, x: &mut [f64]) {
        self.proper.iter().for_each(|(rows, cone)| cone.add_identity(scale, &mut x[rows.clone()]));
    }

    fn batches(&mut self) -> impl Iterator<Item = &mut [Placed]> {
        team::parts(&mut self.proper, self.batches.windows(2).map(|batch| batch[1] - batch[0]))
    }

    /// Lets each proper cone write its own rows of `out`.
    fn write(
        &mut self,
        out: &mut [f64],
        work: impl Fn(&mut dyn Cone, Range<usize>, &mut [f64]) + Sync,
    ) {
        let mut rest = &mut out[self.conic()];
        let batches = self.batches().map(|batch| {
            let rows = batch[batch.len() - 1].0.end - batch[0].0.start;
            (batch, rest.split_off_mut(..rows).expect("each row has a place"))
        });
        team::each(batches, |(batch, out)| {
            let first = batch[0].0.start;
            for (rows, cone) in batch {
                work(cone.as_mut(), rows.clone(), &mut out[rows.start - first..rows.end - first]);
            }
        });
    }

    pub fn scale(&mut self, (s, z): Pair) -> bool {
        team::all(self.batches(), |batch| {
            batch.iter_mut().all(|(rows, cone)| cone.scale((&s[rows.clone()], &z[rows.clone()])))
        })
    }

    /// out = D·ds, where D is 2 on a square and `penalty` on an equality.
    pub fn apply(&mut self, penalty: f64, ds: &[f64], out: &mut [f64]) {
        self.squares.clone().for_each(|k| out[k] = 2.0 * ds[k]);
        self.equalities.clone().for_each(|k| out[k] = penalty * ds[k]);
        self.write(out, |cone, rows, out| cone.apply(&ds[rows], out));
    }

    pub fn target(&mut self, (s, z): Pair, mu: f64, predictor: Option<Pair>, out: &mut [f64]) {
        out[..self.equalities.end].fill(0.0);
        self.write(out, |cone, rows, out| {
            let predictor = predictor.map(|(ds, dz)| (&ds[rows.clone()], &dz[rows.clone()]));
            cone.target((&s[rows.clone()], &z[rows]), mu, predictor, out);
        });
    }

    /// The first batch goes ahead, since the lower the limit, the sooner the others are through.
    pub fn step(&mut self, side: Side, x: &[f64], dx: &[f64], limit: f64) -> f64 {
        let step = |batch: &mut [Placed], limit: f64| {
            batch.iter_mut().fold(limit, |limit, (rows, cone)| {
                cone.step(side, &x[rows.clone()], &dx[rows.clone()], limit)
            })
        };
        let mut batches = self.batches();
        let limit = batches.next().map_or(limit, |batch| step(batch, limit));
        let mut steps: Vec<_> = batches.map(|batch| (batch, limit)).collect();
        team::each(steps.iter_mut(), |(batch, limit)| *limit = step(batch, *limit));
        steps.iter().fold(limit, |least, step| least.min(step.1))
    }
}
