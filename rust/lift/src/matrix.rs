//! The matrix view: the unknowns are cells of one matrix X ⪰ 0, and links tie equal monomials.

use crate::moments::Part;
use crate::program::{Cone, Program, Shape, triangle};
use crate::sparse::Rows;

/// What a column of the matrix view stands for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Coordinate {
    One,
    /// A part of X[i, j], with i ≤ j.
    Cell {
        i: u32,
        j: u32,
        part: Part,
    },
    /// A moment that X does not hold.
    Free,
}

/// The program's columns come first and keep their numbers, as do its rows; links follow them.
/// Each further block becomes a diagonal block of X, whose cells are tied to the block's rows.
pub struct MatrixView {
    pub order: usize,
    pub hermitian: bool,
    pub coordinates: Vec<Coordinate>,
    /// A moment is this sign times its coordinate.
    pub signs: Vec<f64>,
    /// The coordinate of each cell of the program's Gram matrix.
    pub gram_coordinates: Vec<u32>,
    pub objective: Vec<f64>,
    pub rows: Rows,
    /// None is semidefinite.
    pub cones: Vec<Cone>,
}

impl MatrixView {
    pub fn new(program: &Program) -> Self {
        let moments = program.moments.count();
        let mut view = Self {
            order: program.gram.magnitudes.len(),
            hermitian: program.gram.hermitian,
            coordinates: vec![Coordinate::Free; moments],
            signs: vec![1.0; moments],
            gram_coordinates: vec![],
            objective: program.dense_objective(),
            rows: Rows::default(),
            cones: vec![],
        };
        view.coordinates[0] = Coordinate::One;
        let links = view.place_cells(program);
        view.objective.iter_mut().zip(&view.signs).for_each(|(cost, sign)| *cost *= sign);
        program.cones.iter().for_each(|cone| view.add_cone(program, cone));
        links.into_iter().for_each(|link| view.add_equality(link));
        view.objective.resize(view.coordinates.len(), 0.0);
        view
    }

    fn add_coordinate(&mut self, coordinate: Coordinate) -> u32 {
        self.coordinates.push(coordinate);
        self.coordinates.len() as u32 - 1
    }

    fn add_equality(&mut self, row: impl IntoIterator<Item = (u32, f64)>) {
        let start = self.rows.count();
        self.rows.push(row);
        self.cones.push(Cone { shape: Shape::Zero, rows: start..start + 1 });
    }

    /// Gives each moment its first cell, and returns the links of each later cell to the one before.
    fn place_cells(&mut self, program: &Program) -> Vec<[(u32, f64); 2]> {
        let mut last: Vec<_> = (0..program.moments.count() as u32).map(|k| (k, 1.0)).collect();
        let mut links = vec![];
        for cell in &program.gram.cells {
            let column = cell.column as usize;
            let place = Coordinate::Cell { i: cell.i, j: cell.j, part: cell.part };
            let mut coordinate = cell.column;
            if self.coordinates[column] == Coordinate::Free {
                (self.coordinates[column], self.signs[column]) = (place, cell.sign);
            } else {
                coordinate = self.add_coordinate(place);
                links.push([last[column], (coordinate, -cell.sign)]);
            }
            last[column] = (coordinate, cell.sign);
            self.gram_coordinates.push(coordinate);
        }
        links
    }

    fn add_cone(&mut self, program: &Program, cone: &Cone) {
        let signed = |signs: &[f64], row: usize| -> Vec<_> {
            program.rows[row].iter().map(|&(k, value)| (k, value * signs[k as usize])).collect()
        };
        let Shape::Semidefinite { order, hermitian } = cone.shape else {
            cone.rows.clone().for_each(|row| self.rows.push(signed(&self.signs, row)));
            return self.cones.push(cone.clone());
        };
        for (row, (i, j, part)) in cone.rows.clone().zip(triangle(order, hermitian)) {
            let (i, j) = ((self.order + i) as u32, (self.order + j) as u32);
            let cell = self.add_coordinate(Coordinate::Cell { i, j, part });
            self.add_equality(signed(&self.signs, row).into_iter().chain([(cell, -1.0)]));
        }
        self.order += order;
        self.hermitian |= hermitian;
    }

    /// The coordinates that are cells, as (coordinate, i, j, part).
    pub fn cells(&self) -> impl Iterator<Item = (usize, u32, u32, Part)> {
        self.coordinates.iter().enumerate().filter_map(|(k, coordinate)| match *coordinate {
            Coordinate::Cell { i, j, part } => Some((k, i, j, part)),
            _ => None,
        })
    }

    /// The program's moments, from the values of the coordinates.
    pub fn moments(&self, coordinates: &[f64]) -> Vec<f64> {
        coordinates.iter().zip(&self.signs).map(|(value, sign)| value * sign).collect()
    }

    /// F = C − Σ z·A by coordinates: the slack matrix, and what is left on the other unknowns.
    pub fn slack(&self, multipliers: &[f64]) -> Vec<f64> {
        let mut slack = self.objective.clone();
        self.rows.add_transposed(-1.0, multipliers, &mut slack);
        slack
    }

    /// The program's multipliers, from those of this view's rows.
    pub fn program_multipliers(&self, program: &Program, multipliers: &[f64]) -> Vec<f64> {
        let slack = self.slack(multipliers);
        let cells = self.gram_coordinates.iter().map(|&coordinate| slack[coordinate as usize]);
        multipliers[..program.rows.count()].iter().copied().chain(cells).collect()
    }
}
