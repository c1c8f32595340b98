//! Turns polynomials into rows over the moments, and keeps account of each row's rounding error.

use super::Piece;
use crate::ball::{Ball, inflate};
use crate::domain::Domain;
use crate::moments::{Canonical, Moments, Part};
use crate::monomial::{Monomial, ONE, Symbol, Table};
use crate::polynomial::{Polynomials, Term};
use crate::program::{Cone, DERIVED, Gram, Program, Shape, triangle};
use rustc_hash::{FxHashMap, FxHasher};
use std::hash::{Hash, Hasher};

/// A constant row that is off by less than this is rounding noise, and would only upset a solver.
const CONSTANT_NOISE: f64 = 1e-10;

pub struct Assembly<'a> {
    pub source: &'a Table,
    pub program: Program,
    /// For a monomial of the source, the product of its fixed factors and the rest.
    reduced: FxHashMap<Monomial, (Ball<f64>, Canonical)>,
    /// The first cone with each hash, to find those that are stated twice.
    seen: FxHashMap<u64, usize>,
    row: Vec<(Monomial, Part, Ball<f64>)>,
    free: Vec<Symbol>,
}

impl<'a> Assembly<'a> {
    pub fn new(source: &'a Table, domain: Domain) -> Self {
        let program = Program {
            moments: Moments::new(domain),
            objective: vec![],
            objective_error: 0.0,
            rows: Default::default(),
            errors: vec![],
            origins: vec![],
            cones: vec![],
            gram: Gram::default(),
        };
        let (reduced, seen) = Default::default();
        Self { source, program, reduced, seen, row: vec![], free: vec![] }
    }

    pub fn set_objective(&mut self, terms: &[Term]) {
        self.add_terms(terms, Part::Re, 1.0);
        self.end_row(DERIVED);
        self.program.objective = self.program.rows[0].to_vec();
        self.program.objective_error = self.program.errors[0];
        self.truncate(0);
    }

    pub fn add_piece(&mut self, entries: &Polynomials, piece: &Piece) {
        let first = piece.entries.start;
        if let Shape::Semidefinite { order, hermitian } = piece.shape {
            if piece.within_gram && self.is_constant(&entries[first]) {
                return;
            }
            return self.add_matrix(order, hermitian, |assembly, i, j, part, scale| {
                assembly.add_terms(&entries[first + 1 + j * (j + 1) / 2 + i], part, scale);
            });
        }
        for entry in piece.entries.clone() {
            self.add_terms(&entries[entry], Part::Re, 1.0);
            self.end_row(entry as u32);
        }
        self.end_cone(piece.shape);
    }

    /// Adds a semidefinite matrix, of which `add_cell` puts a scaled part of a cell in the row.
    pub fn add_matrix(
        &mut self,
        order: usize,
        hermitian: bool,
        add_cell: impl Fn(&mut Self, usize, usize, Part, f64),
    ) {
        if order != 2 {
            for (i, j, part) in triangle(order, hermitian) {
                add_cell(self, i, j, part, 1.0);
                self.end_row(DERIVED);
            }
            let matrix = Shape::Semidefinite { order, hermitian };
            return self.end_cone(if order == 1 { Shape::Nonnegative } else { matrix });
        }
        // [a b; b̄ c] ⪰ 0 is the cone a + c ≥ ‖(a − c, 2b)‖, which every solver handles faster.
        for sign in [1.0, -1.0] {
            add_cell(self, 0, 0, Part::Re, 1.0);
            add_cell(self, 1, 1, Part::Re, sign);
            self.end_row(DERIVED);
        }
        for (i, j, part) in triangle(2, hermitian).filter(|(i, j, _)| i != j) {
            add_cell(self, i, j, part, 2.0);
            self.end_row(DERIVED);
        }
        self.end_cone(Shape::SecondOrder);
    }

    /// Adds a part of coefficient·monomial to the row.
    pub fn add_term(&mut self, coefficient: [Ball<f64>; 2], monomial: Canonical, part: Part) {
        let [re, im] = coefficient;
        let (on_real, on_imaginary) = if part == Part::Re { (re, -im) } else { (im, re) };
        self.row.push((monomial.first, Part::Re, on_real));
        if monomial.sign != 0.0 {
            let signed = if monomial.sign > 0.0 { on_imaginary } else { -on_imaginary };
            self.row.push((monomial.first, Part::Im, signed));
        }
    }

    fn add_terms(&mut self, terms: &[Term], part: Part, scale: f64) {
        for term in terms {
            let (fixed, monomial) = self.reduce(term.monomial);
            if fixed.vanishes() {
                continue;
            }
            let mut coefficient = [term.coefficient.re(), term.coefficient.im()];
            if scale != 1.0 || fixed != Ball::exact(1.0) {
                coefficient = coefficient.map(|value| value * (fixed * Ball::exact(scale)));
            }
            self.add_term(coefficient, monomial, part);
        }
    }

    fn reduce(&mut self, monomial: Monomial) -> (Ball<f64>, Canonical) {
        *self.reduced.entry(monomial).or_insert_with(|| {
            let moments = &mut self.program.moments;
            let fixed = moments.reduce(self.source.factors(monomial), &mut self.free);
            (fixed, moments.intern(&self.free))
        })
    }

    fn is_constant(&mut self, terms: &[Term]) -> bool {
        terms.iter().all(|term| self.reduce(term.monomial).1.first == ONE)
    }

    fn end_row(&mut self, origin: u32) {
        let Program { moments, rows, errors, origins, .. } = &mut self.program;
        self.row.sort_by_key(|&(monomial, part, _)| (monomial, part));
        let mut error = 0.0;
        let sums = self.row.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)).filter_map(|run| {
            let (monomial, part, first) = run[0];
            let sum = run[1..].iter().fold(first, |sum, next| sum + next.2);
            if sum.radius != 0.0 {
                error = inflate(error + sum.radius * moments.magnitude(monomial));
            }
            (sum.mid != 0.0).then(|| (moments.column(monomial, part), sum.mid))
        });
        rows.push(sums);
        errors.push(error);
        origins.push(origin);
        self.row.clear();
    }

    fn end_cone(&mut self, shape: Shape) {
        let start = self.program.cones.last().map_or(0, |cone| cone.rows.end);
        let cone = Cone { shape, rows: start..self.program.rows.count() };
        if shape != Shape::Square && (self.always_holds(&cone) || self.is_repeated(&cone)) {
            self.truncate(start);
        } else {
            self.program.cones.push(cone);
        }
    }

    fn truncate(&mut self, rows: usize) {
        self.program.rows.truncate(rows);
        self.program.errors.truncate(rows);
        self.program.origins.truncate(rows);
    }

    fn items(&self, cone: &Cone) -> &[(u32, f64)] {
        let rows = &self.program.rows;
        &rows.items[rows.starts[cone.rows.start]..rows.starts[cone.rows.end]]
    }

    fn always_holds(&self, cone: &Cone) -> bool {
        if self.items(cone).iter().any(|&(column, _)| column != 0) {
            return false;
        }
        let mut values =
            cone.rows.clone().map(|r| self.program.rows[r].first().map_or(0.0, |x| x.1));
        let head = values.next().unwrap_or(0.0);
        let margin = match cone.shape {
            Shape::Zero => -head.abs(),
            Shape::SecondOrder => head - values.map(|value| value * value).sum::<f64>().sqrt(),
            _ => head,
        };
        margin >= -CONSTANT_NOISE
    }

    fn is_repeated(&mut self, cone: &Cone) -> bool {
        let mut hasher = FxHasher::default();
        cone.shape.hash(&mut hasher);
        self.items(cone).iter().for_each(|(k, value)| (k, value.to_bits()).hash(&mut hasher));
        let Program { cones, rows, .. } = &self.program;
        let first = *self.seen.entry(hasher.finish()).or_insert(cones.len());
        cones.get(first).is_some_and(|twin| {
            (twin.shape, twin.rows.len()) == (cone.shape, cone.rows.len())
                && twin.rows.clone().zip(cone.rows.clone()).all(|(a, b)| rows[a] == rows[b])
        })
    }
}
