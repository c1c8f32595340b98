//! A program with its columns as functions of real unknowns, with exact sparse derivatives.
//!
//! The columns are either the monomials of a point, which gives the original problem, or the cells
//! of U·Uᴴ, which gives the low-rank one.

use crate::lowrank::layout::Layout;
use gridlift_lift::matrix::{Coordinate, MatrixView};
use gridlift_lift::moments::{Moments, Part};
use gridlift_lift::monomial::{Kind, Symbol};
use gridlift_lift::program::{Cone, Program};
use gridlift_lift::sparse::{Lists, Rows};
use num_complex::Complex64;
use std::collections::BTreeMap;

/// xᵏ or exp(i·k·x), for one unknown x.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Factor {
    unknown: u32,
    phase: bool,
    k: i32,
}

impl Factor {
    fn linear(unknown: usize) -> Self {
        Self { unknown: unknown as u32, phase: false, k: 1 }
    }

    fn is_linear(self) -> bool {
        !self.phase && self.k == 1
    }

    /// The value and its first two derivatives.
    fn jet(self, x: &[f64]) -> [Complex64; 3] {
        let (x, k) = (x[self.unknown as usize], f64::from(self.k));
        if self.phase {
            let value = Complex64::cis(k * x);
            return [value, value * Complex64::new(0.0, k), value * -(k * k)];
        }
        [x.powi(self.k), k * x.powi(self.k - 1), k * (k - 1.0) * x.powi((self.k - 2).max(0))]
            .map(Into::into)
    }
}

/// A coefficient times factors on distinct unknowns.
type Product = (Complex64, Vec<Factor>);

/// How a variable is made of the unknowns.
#[derive(Clone, Copy, Debug)]
enum Chart {
    Real(usize),
    /// Modulus and phase. Newton's method fares better on these, but they fail at the origin.
    Polar(usize, Option<usize>),
    Cartesian(usize, Option<usize>),
}

impl Chart {
    fn expand(self, symbol: Symbol) -> Vec<Product> {
        let k = if symbol.kind() == Kind::Conjugate { -1 } else { 1 };
        let (one, i) = (Complex64::ONE, Complex64::new(0.0, f64::from(k)));
        match self {
            Self::Real(x) | Self::Polar(x, None) | Self::Cartesian(x, None) => {
                vec![(one, vec![Factor::linear(x)])]
            }
            Self::Polar(r, Some(angle)) => {
                vec![(
                    one,
                    vec![Factor::linear(r), Factor { unknown: angle as u32, phase: true, k }],
                )]
            }
            Self::Cartesian(x, Some(y)) => {
                vec![(one, vec![Factor::linear(x)]), (i, vec![Factor::linear(y)])]
            }
        }
    }
}

/// The unknowns of the original problem. A complex variable whose imaginary part the box holds at 0
/// has just one.
pub struct Charts {
    charts: BTreeMap<usize, Chart>,
    pub unknowns: usize,
}

impl Charts {
    pub fn new(moments: &Moments) -> Self {
        let (mut charts, mut unknowns) = (BTreeMap::new(), 0);
        for &symbol in (0..moments.count()).flat_map(|column| moments.factors(column)) {
            charts.entry(symbol.variable()).or_insert_with(|| {
                let first = unknowns;
                let turns =
                    symbol.is_complex() && moments.domain.fixed(symbol.parts()[1]) != Some(0.0);
                unknowns += 1 + usize::from(turns);
                let second = turns.then_some(first + 1);
                match (symbol.is_complex(), moments.domain.lower[symbol.variable()] > 0.0) {
                    (false, _) => Chart::Real(first),
                    (true, true) => Chart::Polar(first, second),
                    (true, false) => Chart::Cartesian(first, second),
                }
            });
        }
        Self { charts, unknowns }
    }

    pub fn unknowns_of(&self, point: &[Complex64]) -> Vec<f64> {
        let mut x = vec![0.0; self.unknowns];
        for (&variable, &chart) in &self.charts {
            let value = point[variable];
            let (first, second, (a, b)) = match chart {
                Chart::Real(first) => (first, None, (value.re, 0.0)),
                Chart::Polar(first, second) => (first, second, value.to_polar()),
                Chart::Cartesian(first, second) => (first, second, (value.re, value.im)),
            };
            x[first] = a;
            second.inspect(|&second| x[second] = b);
        }
        x
    }

    /// Sets the variables that the program uses.
    pub fn write_point(&self, x: &[f64], point: &mut [Complex64]) {
        let or_zero = |second: Option<usize>| second.map_or(0.0, |k| x[k]);
        for (&variable, &chart) in &self.charts {
            point[variable] = match chart {
                Chart::Real(first) => x[first].into(),
                Chart::Polar(first, second) => Complex64::from_polar(x[first], or_zero(second)),
                Chart::Cartesian(first, second) => Complex64::new(x[first], or_zero(second)),
            };
        }
    }

    fn expand(&self, factors: &[Symbol]) -> Vec<Product> {
        factors.iter().fold(vec![(Complex64::ONE, vec![])], |products, &symbol| {
            let sum = self.charts[&symbol.variable()].expand(symbol);
            let times = |a: &Product, b: &Product| (a.0 * b.0, [&a.1[..], &b.1[..]].concat());
            products.iter().flat_map(|a| sum.iter().map(move |b| times(a, b))).collect()
        })
    }
}

pub struct Smooth {
    pub unknowns: usize,
    /// Over the columns, with the linear part of the objective last.
    rows: Rows,
    pub cones: Vec<Cone>,
    /// Each column is the real part of a sum of products: here their columns and coefficients.
    products: Vec<(u32, Complex64)>,
    factors: Lists<Factor>,
    /// The derivatives of the columns, with an item for each factor.
    slopes: Rows,
    columns: Vec<f64>,
    /// The rows' values and derivatives at the last point. The objective is last.
    pub values: Vec<f64>,
    pub jacobian: Rows,
    /// For each term of each row, and each slope of its column, the item of `jacobian`.
    jacobian_slots: Vec<u32>,
}

impl Smooth {
    pub fn of_point(program: &Program, charts: &Charts) -> Self {
        let mut rows = program.rows.clone();
        rows.push(program.objective.iter().copied());
        let columns = program.moments.columns.iter().enumerate().map(|(column, &(_, part))| {
            let unit = if part == Part::Re { Complex64::ONE } else { -Complex64::I };
            let products = charts.expand(program.moments.factors(column)).into_iter();
            products.map(|(coefficient, factors)| (coefficient * unit, factors)).collect()
        });
        Self::new(charts.unknowns, rows, program.cones.clone(), columns)
    }

    pub fn of_factor(view: &MatrixView, layout: &Layout) -> Self {
        let mut rows = view.rows.clone();
        rows.push((0..).zip(view.objective.iter().copied()).filter(|term| term.1 != 0.0));
        let product = |sign: f64, a: usize, b: usize| {
            (sign.into(), vec![Factor::linear(a), Factor::linear(b)])
        };
        let columns =
            view.coordinates.iter().enumerate().map(|(k, &coordinate)| match coordinate {
                Coordinate::One => vec![(Complex64::ONE, vec![])],
                Coordinate::Free => {
                    vec![(Complex64::ONE, vec![Factor::linear(layout.free_unknown(k))])]
                }
                Coordinate::Cell { i, j, part } => {
                    layout.cell_terms(i, j, part).map(|(sign, a, b)| product(sign, a, b)).collect()
                }
            });
        Self::new(layout.unknowns(), rows, view.cones.clone(), columns)
    }

    fn new(
        unknowns: usize,
        rows: Rows,
        cones: Vec<Cone>,
        columns: impl Iterator<Item = Vec<Product>>,
    ) -> Self {
        let (mut products, mut factors, mut slopes) = (vec![], Lists::default(), Rows::default());
        for (column, sum) in columns.enumerate() {
            let first = factors.items.len();
            for (coefficient, mut list) in sum {
                list.sort_unstable();
                let runs = list.chunk_by(|a, b| a.unknown == b.unknown);
                let merged = runs.map(|run| Factor { k: run.iter().map(|f| f.k).sum(), ..run[0] });
                factors.push(merged.filter(|factor| factor.k != 0));
                products.push((column as u32, coefficient));
            }
            slopes.push(factors.items[first..].iter().map(|factor: &Factor| (factor.unknown, 0.0)));
        }
        let (mut jacobian, mut jacobian_slots) = (Rows::default(), vec![]);
        let mut slot_after = vec![0; unknowns];
        for terms in rows.iter() {
            let start = jacobian.items.len();
            for &(unknown, _) in terms.iter().flat_map(|term| &slopes[term.0 as usize]) {
                if slot_after[unknown as usize] <= start {
                    jacobian.items.push((unknown, 0.0));
                    slot_after[unknown as usize] = jacobian.items.len();
                }
                jacobian_slots.push(slot_after[unknown as usize] as u32 - 1);
            }
            jacobian.starts.push(jacobian.items.len());
        }
        let (columns, values) = (vec![0.0; slopes.count()], vec![0.0; rows.count()]);
        Self {
            unknowns,
            rows,
            cones,
            products,
            factors,
            slopes,
            columns,
            values,
            jacobian,
            jacobian_slots,
        }
    }

    /// Updates `values` and `jacobian`.
    pub fn evaluate(&mut self, x: &[f64]) {
        self.columns.fill(0.0);
        let mut jets = vec![];
        for (k, &(column, coefficient)) in self.products.iter().enumerate() {
            jets.clear();
            jets.extend(self.factors[k].iter().map(|factor| factor.jet(x)));
            self.columns[column as usize] += derivative(coefficient, &jets, &[]);
            for (a, item) in self.factors.span(k).enumerate() {
                self.slopes.items[item].1 = derivative(coefficient, &jets, &[a]);
            }
        }
        self.rows.multiply(&self.columns, &mut self.values);
        self.jacobian.items.iter_mut().for_each(|item| item.1 = 0.0);
        let mut slots = self.jacobian_slots.iter();
        for &(column, value) in &self.rows.items {
            for (slope, &slot) in self.slopes[column as usize].iter().zip(&mut slots) {
                self.jacobian.items[slot as usize].1 += value * slope.1;
            }
        }
    }

    /// The lower triangle of the Hessian of Σ weight·row, on a fixed pattern in which places repeat.
    pub fn hessian(&self, x: &[f64], weights: &[f64], entries: &mut Vec<(u32, u32, f64)>) {
        let mut by_column = vec![0.0; self.columns.len()];
        self.rows.add_transposed(1.0, weights, &mut by_column);
        let mut jets = vec![];
        entries.clear();
        for (&(column, coefficient), factors) in self.products.iter().zip(self.factors.iter()) {
            jets.clear();
            jets.extend(factors.iter().map(|factor| factor.jet(x)));
            let weighted = coefficient * by_column[column as usize];
            for (a, factor) in factors.iter().enumerate() {
                let partners = 0..a + usize::from(!factor.is_linear());
                let entry = |b: usize| {
                    (factor.unknown, factors[b].unknown, derivative(weighted, &jets, &[a, b]))
                };
                entries.extend(partners.map(entry));
            }
        }
    }
}

/// The real part of a product, differentiated once along each of the listed factors.
#[inline(always)]
fn derivative(coefficient: Complex64, jets: &[[Complex64; 3]], along: &[usize]) -> f64 {
    let order = |k: usize| along.iter().filter(|&&a| a == k).count();
    jets.iter().enumerate().fold(coefficient, |product, (k, jet)| product * jet[order(k)]).re
}
