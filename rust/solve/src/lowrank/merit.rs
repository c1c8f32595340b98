//! One smooth merit function: the augmented Lagrangian, with a log barrier on each slack.
//!
//! A cone's term is φ(g − δλ), where φ(t) = min over s of ‖t − s‖²/2δ − μ·log det s. The slack s has
//! a closed form in the eigenvalues of t, and the multiplier z = (s − t)/δ is −∇φ. This stays smooth
//! at a cone's tip, where the cone written as one inequality does not.

use crate::linear::dot;
use crate::team::{self, CHUNK};
use gridlift_lift::program::{Cone, Shape};

/// D = −∂z/∂g for one cone. A second-order cone has the eigenvalues `outer` and `inner` along
/// (1, u) and (1, −u), for its unit axis u, and `across` on the rest. A row has just `outer`.
#[derive(Clone, Copy, Default)]
pub struct Curvature {
    pub outer: f64,
    pub inner: f64,
    pub across: f64,
}

/// The merit function's terms at one point.
#[derive(Clone)]
pub struct Evaluation {
    pub value: f64,
    pub rows: Vec<f64>,
    pub z: Vec<f64>,
    pub curvature: Vec<Curvature>,
    /// The axes u, in the places of the cones' rows.
    pub axes: Vec<f64>,
}

pub struct Merit {
    pub mu: f64,
    /// δ for each cone.
    pub softness: Vec<f64>,
    pub lambda: Vec<f64>,
}

/// For one eigenvalue t: φ, z and −dz/dt.
fn smoothed(t: f64, mu: f64, delta: f64) -> (f64, f64, f64) {
    let root = (t * t + 4.0 * mu * delta).sqrt();
    let s = if t > 0.0 { 0.5 * (t + root) } else { 2.0 * mu * delta / (root - t) };
    let z = mu / s;
    (0.5 * delta * z * z - mu * s.ln(), z, z / root)
}

impl Merit {
    /// Completes an evaluation whose rows are set. The linear cost is left out.
    pub fn evaluate(&self, cones: &[Cone], at: &mut Evaluation) {
        let Evaluation { value, rows, z, curvature, axes } = at;
        let lengths =
            || cones.chunks(CHUNK).map(|run| run[run.len() - 1].rows.end - run[0].rows.start);
        let by_row = team::parts(z, lengths()).zip(team::parts(axes, lengths()));
        let mut values = vec![0.0; cones.len().div_ceil(CHUNK)];
        let runs =
            cones.chunks(CHUNK).zip(self.softness.chunks(CHUNK)).zip(curvature.chunks_mut(CHUNK));
        team::each(
            runs.zip(by_row).zip(&mut values),
            |((((cones, softness), curvature), (z, axes)), value)| {
                let first = cones[0].rows.start;
                for ((cone, &delta), curvature) in cones.iter().zip(softness).zip(curvature) {
                    let own = cone.rows.start - first..cone.rows.end - first;
                    *value += self.term(
                        cone,
                        delta,
                        rows,
                        (&mut z[own.clone()], &mut axes[own], curvature),
                    );
                }
            },
        );
        *value = values.iter().sum();
    }

    /// Writes a cone's multipliers, axis and curvature, and returns its term.
    #[inline(always)]
    fn term(
        &self,
        cone: &Cone,
        delta: f64,
        rows: &[f64],
        (z, axis, curvature): (&mut [f64], &mut [f64], &mut Curvature),
    ) -> f64 {
        let (first, axis) = (cone.rows.start, &mut axis[1..]);
        let shifted = |row: usize| rows[row] - delta * self.lambda[row];
        let (g, t, value);
        (g, t) = (rows[first], shifted(first));
        (value, z[0], curvature.outer) = match cone.shape {
            Shape::Square => (g * g, -2.0 * g, 2.0),
            Shape::Zero => (g * (0.5 * g / delta - self.lambda[first]), -t / delta, delta.recip()),
            Shape::Nonnegative => smoothed(t, self.mu, delta),
            _ => {
                axis.iter_mut().zip(first + 1..).for_each(|(entry, row)| *entry = shifted(row));
                let norm = dot(axis, axis).sqrt();
                axis.iter_mut().for_each(|entry| *entry /= norm.max(f64::MIN_POSITIVE));
                let [high, low] = [t + norm, t - norm].map(|t| smoothed(t, self.mu, delta));
                let spread = 0.5 * (low.1 - high.1);
                z[1..].iter_mut().zip(&*axis).for_each(|(z, u)| *z = -spread * u);
                curvature.inner = low.2;
                curvature.across = (spread / norm).max(high.2).min(low.2);
                (0.5 * (high.0 + low.0), 0.5 * (high.1 + low.1), high.2)
            }
        };
        value
    }
}

impl Evaluation {
    pub fn new(cones: &[Cone]) -> Self {
        let zero = vec![0.0; cones.last().map_or(0, |cone| cone.rows.end)];
        let curvature = vec![Curvature::default(); cones.len()];
        Self { value: 0.0, rows: zero.clone(), z: zero.clone(), curvature, axes: zero }
    }

    /// change ← D·change
    pub fn apply_curvature(&self, cones: &[Cone], change: &mut [f64]) {
        for (cone, d) in cones.iter().zip(&self.curvature) {
            let (head, tail) = change[cone.rows.clone()].split_at_mut(1);
            if cone.shape != Shape::SecondOrder {
                head[0] *= d.outer;
                continue;
            }
            let axis = &self.axes[cone.rows.start + 1..cone.rows.end];
            let along = dot(axis, tail);
            let (outer, inner) =
                (0.5 * d.outer * (head[0] + along), 0.5 * d.inner * (head[0] - along));
            head[0] = outer + inner;
            for (entry, u) in tail.iter_mut().zip(axis) {
                *entry = d.across * (*entry - along * u) + (outer - inner) * u;
            }
        }
    }
}
