//! The Newton system that the conic and the local solver share:
//!
//!   ds = A·dx + f,   Aᵀ·dz − W·dx = g,   dz = r − D·ds on the cones,   ds = 0 on the equalities.
//!
//! The cones are eliminated into the Schur complement W + Aᵀ·D·A. Equalities stay beside it in a
//! quasi-definite matrix, or join it under a penalty where it has to be tested for definiteness.
//! Refinement takes out the regularization either way.

use crate::cones::{Cones, Entry};
use crate::linear::factor::Factor;
use crate::linear::pattern::Pattern;
use crate::linear::product::Product;
use crate::linear::real::Wide;
use crate::linear::supernodes::zeros;
use crate::linear::{add_scaled, largest};
use crate::schur::{self, Schur};
use crate::team;
use gridlift_lift::sparse::{Lists, Rows};

/// A test for definiteness raises each diagonal entry by this share, so that rounding cannot fail it.
const RELATIVE_REGULARIZATION: f64 = 1e-15;
const COLUMN_REGULARIZATION: f64 = 1e-10;
const EQUALITY_REGULARIZATION: f64 = 1e-12;
/// A wide matrix gets this share of those.
const WIDE_REGULARIZATION_SHARE: f64 = 1e-6;
const MOST_REFINEMENTS: usize = 8;

#[derive(Clone, Default)]
pub struct Direction {
    pub x: Vec<f64>,
    pub s: Vec<f64>,
    pub z: Vec<f64>,
}

impl Direction {
    pub fn zero(columns: usize, rows: usize) -> Self {
        Self { x: vec![0.0; columns], s: vec![0.0; rows], z: vec![0.0; rows] }
    }

    pub fn add_scaled(&mut self, scale: f64, other: &Self) {
        self.combine(other, |own, other| own + scale * other);
    }

    pub fn copy_from(&mut self, other: &Self) {
        self.combine(other, |_, other| other);
    }

    fn combine(&mut self, other: &Self, value: impl Fn(f64, f64) -> f64 + Sync + Copy) {
        for (own, other) in
            [(&mut self.x, &other.x), (&mut self.s, &other.s), (&mut self.z, &other.z)]
        {
            team::combine(own, other, value);
        }
    }
}

pub struct Newton {
    pub cones: Cones,
    /// A, in the order of `cones`.
    rows: Rows,
    pub product: Product,
    /// W as (i, j, value) for one triangle, in which a place may repeat.
    pub hessian: Vec<(u32, u32, f64)>,
    columns: usize,
    /// D on the equalities, or 0 if they are kept apart. It may change, but not to or from 0.
    pub penalty: f64,
    damping: f64,
    schur: Schur,
    values: Vec<f64>,
    /// Takes the place of `values` once doubles have too few digits.
    wide_values: Vec<Wide>,
    pattern: Pattern,
    diagonal: Vec<usize>,
    factor: Factor,
    rhs: Vec<f64>,
    /// A right-hand side (g, f, r) as (x, s, z), and a correction.
    defect: Direction,
    correction: Direction,
}

impl Newton {
    /// None if the factor does not fit in memory.
    pub fn new(
        cones: Cones,
        rows: Rows,
        columns: usize,
        hessian: Vec<(u32, u32, f64)>,
        penalty: f64,
    ) -> Option<Self> {
        let kept = if penalty == 0.0 { cones.equalities.clone() } else { 0..0 };
        let mut cliques = Lists::default();
        for row in 0..cones.proper[0].0.end {
            let support = rows[row].iter().map(|&(column, _)| column);
            if kept.contains(&row) {
                support
                    .for_each(|column| cliques.push([column, (columns + row - kept.start) as u32]));
            } else {
                cliques.push(support);
            }
        }
        let (size, first_cone) = (columns + kept.len(), cliques.count());
        schur::add_cliques(&cones, &rows, &mut cliques);
        hessian.iter().for_each(|&(i, j, _)| cliques.push([i, j]));
        let mut pattern = Pattern::new(size, &mut cliques, columns, first_cone);
        let schur = Schur::new(&cones, &rows, &pattern, first_cone);
        let values = zeros(pattern.lower.items.len())?;
        let diagonal = (0..size).map(|vertex| pattern.diagonal(vertex)).collect();
        let signs = pattern.order.iter().map(|&vertex| if vertex < columns { 1 } else { -1 });
        let signs = (penalty == 0.0).then(|| signs.collect());
        let factor = Factor::new(std::mem::take(&mut pattern.lower), signs)?;
        let defect = Direction::zero(columns, rows.count());
        let (rhs, correction) = (vec![0.0; size], defect.clone());
        let damping = 0.0;
        Some(Self {
            product: Product::new(&rows, columns),
            cones,
            rows,
            hessian,
            columns,
            penalty,
            damping,
            schur,
            values,
            wide_values: vec![],
            pattern,
            diagonal,
            factor,
            rhs,
            defect,
            correction,
        })
    }

    /// Gives A new values on the same pattern.
    pub fn set_values(&mut self, values: impl Iterator<Item = f64>) {
        self.rows.items.iter_mut().zip(values).for_each(|(item, value)| item.1 = value);
        self.product.reload(&self.rows);
    }

    /// Factors the system with `damping` added to W's diagonal, at the cones' present scaling.
    /// Under a penalty, false means that the matrix is not definite.
    pub fn factorize(&mut self, damping: f64) -> bool {
        self.damping = damping;
        if self.is_wide() {
            let mut values = std::mem::take(&mut self.wide_values);
            self.assemble(&mut values, WIDE_REGULARIZATION_SHARE);
            self.wide_values = values;
            return self.factor.factorize_wide(&self.wide_values).unwrap_or(false);
        }
        let mut values = std::mem::take(&mut self.values);
        self.assemble(&mut values, 1.0);
        self.values = values;
        self.factor.factorize(&self.values)
    }

    pub fn is_wide(&self) -> bool {
        !self.wide_values.is_empty()
    }

    /// From now on, forms and factors the matrix with twice the digits. False if it already does, or
    /// if that does not fit in memory.
    pub fn widen(&mut self) -> bool {
        let values = (!self.is_wide()).then(|| zeros(self.values.len())).flatten();
        values.map(|values| (self.wide_values, self.values) = (values, vec![])).is_some()
    }

    fn assemble<T: Entry>(&mut self, values: &mut [T], regularization: f64) {
        self.schur.write((&self.cones, &self.rows), &self.pattern.slots, values);
        T::with_fused_products(
            #[inline(always)]
            || self.add_scalar_rows(values),
        );
        let (slots, mut add) = (&self.pattern.slots, |slot: usize, term: f64| {
            values[slot] = values[slot].plus(term.into())
        });
        for (clique, &(_, _, value)) in (slots.count() - self.hessian.len()..).zip(&self.hessian) {
            add(slots[clique][1] as usize, value);
        }
        let relative = if self.penalty == 0.0 { 0.0 } else { RELATIVE_REGULARIZATION };
        let (columns, equalities) = self.diagonal.split_at(self.columns);
        let shift = self.damping + regularization * COLUMN_REGULARIZATION;
        for &slot in columns {
            values[slot] = values[slot].plus((shift + relative * values[slot].rounded()).into());
        }
        let corner = T::from(-regularization * EQUALITY_REGULARIZATION);
        equalities.iter().for_each(|&slot| values[slot] = corner);
    }

    #[inline(always)]
    fn add_scalar_rows<T: Entry>(&mut self, values: &mut [T]) {
        let (scalars, inequalities) = &mut self.cones.proper[0];
        let (ones, weights) = (&mut self.defect.s[..scalars.end], &mut self.defect.z);
        ones.fill(1.0);
        weights[self.cones.squares.clone()].fill(2.0);
        weights[self.cones.equalities.clone()].fill(self.penalty);
        inequalities.apply(&ones[scalars.clone()], &mut weights[scalars.clone()]);
        let (slots, mut clique) = (&self.pattern.slots, 0);
        for (row, terms) in self.rows.iter().take(scalars.end).enumerate() {
            if self.penalty == 0.0 && self.cones.equalities.contains(&row) {
                for &(_, value) in terms {
                    values[slots[clique][1] as usize] = value.into();
                    clique += 1;
                }
                continue;
            }
            let mut slots = slots[clique].iter();
            for (k, &(_, a)) in terms.iter().enumerate() {
                let scaled = T::from(weights[row]).times(a.into());
                for (&(_, b), &slot) in terms[k..].iter().zip(&mut slots) {
                    values[slot as usize] = values[slot as usize].plus_product(scaled, b.into());
                }
            }
            clique += 1;
        }
    }

    /// Solves for the right-hand side (g, f, r), given as (x, s, z), and refines until the error in
    /// the two linear equations is within `tolerance` or stops falling. Returns what is left of the
    /// error in the equalities, and of all of it.
    pub fn solve(&mut self, rhs: &Direction, tolerance: f64, out: &mut Direction) -> (f64, f64) {
        let (mut defect, mut correction) =
            (std::mem::take(&mut self.defect), std::mem::take(&mut self.correction));
        self.solve_once(rhs, false, out);
        team::fill(&mut defect.s, |_| 0.0);
        let mut last_error = f64::INFINITY;
        for _ in 0..if tolerance.is_finite() { MOST_REFINEMENTS } else { 0 } {
            let error = self.measure(rhs, out, &mut defect);
            if error > last_error || error.is_nan() && last_error.is_finite() {
                out.add_scaled(-1.0, &correction);
            }
            if !(error > tolerance && error < 0.9 * last_error) {
                last_error = last_error.min(error);
                break;
            }
            self.solve_once(&defect, true, &mut correction);
            out.add_scaled(1.0, &correction);
            last_error = error;
        }
        let left = largest(&out.s[self.cones.equalities.clone()]);
        out.s[self.cones.equalities.clone()].fill(0.0);
        (self.defect, self.correction) = (defect, correction);
        (left, last_error)
    }

    /// Writes what a solution misses of g, and of ds = 0 on the equalities, and returns the most.
    fn measure(&self, rhs: &Direction, solution: &Direction, defect: &mut Direction) -> f64 {
        let (equalities, dx) = (self.cones.equalities.clone(), &solution.x);
        defect.x.copy_from_slice(&rhs.x);
        self.product.add_transposed(-1.0, &solution.z, &mut defect.x);
        add_scaled(self.damping, dx, &mut defect.x);
        for (i, j, value) in
            self.hessian.iter().map(|&(i, j, value)| (i as usize, j as usize, value))
        {
            defect.x[i] += value * dx[j];
            defect.x[j] += if i == j { 0.0 } else { value * dx[i] };
        }
        defect.s[equalities.clone()].copy_from_slice(&solution.s[equalities.clone()]);
        largest(&[largest(&defect.x), largest(&defect.s[equalities])])
    }

    /// A correction has r = 0, and f = 0 on the cones, which saves a product with D.
    fn solve_once(&mut self, rhs: &Direction, correcting: bool, out: &mut Direction) {
        let equalities = self.cones.equalities.clone();
        if correcting {
            out.z.fill(0.0);
            equalities.clone().for_each(|row| out.z[row] = -self.penalty * rhs.s[row]);
        } else {
            self.cones.apply(self.penalty, &rhs.s, &mut out.z);
            team::combine(&mut out.z, &rhs.z, |z, r| r - z);
        }
        team::combine(&mut out.x, &rhs.x, |_, g| -g);
        self.product.add_transposed(1.0, &out.z, &mut out.x);

        let (columns, kept) = self.pattern.position.split_at(self.columns);
        columns.iter().zip(&out.x).for_each(|(&place, &x)| self.rhs[place] = x);
        kept.iter().zip(equalities.clone()).for_each(|(&place, row)| self.rhs[place] = -rhs.s[row]);
        self.factor.solve(&mut self.rhs);
        team::fill(&mut out.x, |column| self.rhs[columns[column]]);

        team::combine(&mut out.s, &rhs.s, |_, f| f);
        self.product.add(1.0, &out.x, &mut out.s);
        self.cones.apply(self.penalty, &out.s, &mut out.z);
        team::combine(&mut out.z, &rhs.z, |z, r| if correcting { -z } else { r - z });
        kept.iter().zip(equalities).for_each(|(&place, row)| out.z[row] = -self.rhs[place]);
    }
}
