//! Scalar inequalities: D = z/s.

use super::{Cone, Pair, Side};
use crate::linear::real::{Real, Wide};

pub struct Nonnegative {
    weights: Vec<f64>,
}

impl Nonnegative {
    pub fn new(size: usize) -> Self {
        Self { weights: vec![1.0; size] }
    }
}

impl Cone for Nonnegative {
    fn degree(&self) -> usize {
        self.weights.len()
    }

    fn add_identity(&self, scale: f64, x: &mut [f64]) {
        x.iter_mut().for_each(|x| *x += scale);
    }

    fn scale(&mut self, (s, z): Pair) -> bool {
        self.weights.iter_mut().zip(s.iter().zip(z)).for_each(|(weight, (s, z))| *weight = z / s);
        self.weights.iter().all(|&weight| weight > 0.0)
    }

    fn apply(&mut self, ds: &[f64], out: &mut [f64]) {
        out.iter_mut().zip(ds.iter().zip(&self.weights)).for_each(|(out, (ds, w))| *out = w * ds);
    }

    fn add_column(&self, column: usize, weight: f64, out: &mut [f64]) {
        out[column] += weight * self.weights[column];
    }

    fn add_wide_column(&self, column: usize, weight: f64, out: &mut [Wide]) {
        out[column] = out[column].plus_product(weight.into(), self.weights[column].into());
    }

    fn target(&mut self, (s, z): Pair, mu: f64, predictor: Option<Pair>, out: &mut [f64]) {
        for (k, out) in out.iter_mut().enumerate() {
            *out = (mu - predictor.map_or(0.0, |(ds, dz)| ds[k] * dz[k])) / s[k] - z[k];
        }
    }

    fn step(&mut self, _: Side, x: &[f64], dx: &[f64], limit: f64) -> f64 {
        x.iter()
            .zip(dx)
            .fold(limit, |step, (x, dx)| if x + step * dx < 0.0 { -x / dx } else { step })
    }
}
