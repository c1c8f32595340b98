//! Products with a sparse matrix of very short rows.
//!
//! A loop over each row would mispredict at nearly every row's end. One flat loop over the entries
//! does not, and in these orders no sum waits for the one before it.

use gridlift_lift::sparse::{Lists, Rows};

/// The place of a result, the place of an input, and the entry between them.
type Entry = (u32, u32, f64);

pub struct Product {
    by_rows: Vec<Entry>,
    by_columns: Vec<Entry>,
    /// The item of the matrix for each entry of `by_columns`.
    sources: Vec<u32>,
}

fn accumulate(entries: &[Entry], scale: f64, input: &[f64], out: &mut [f64]) {
    entries
        .iter()
        .for_each(|&(to, from, value)| out[to as usize] += scale * value * input[from as usize]);
}

impl Product {
    pub fn new(rows: &Rows, columns: usize) -> Self {
        let entries = rows
            .iter()
            .enumerate()
            .flat_map(|(i, row)| row.iter().map(move |x| (x.0, i as u32, x.1)));
        let by_rows: Vec<_> = entries.collect();
        let places = by_rows.iter().enumerate().map(|(k, entry)| (entry.0 as usize, k as u32));
        let sources = Lists::grouped(columns, places).items;
        let by_columns =
            sources.iter().map(|&k| by_rows[k as usize]).map(|(j, i, a)| (i, j, a)).collect();
        Self { by_rows, by_columns, sources }
    }

    /// Takes the values of a matrix with the same pattern.
    pub fn reload(&mut self, rows: &Rows) {
        self.by_rows.iter_mut().zip(&rows.items).for_each(|(entry, item)| entry.2 = item.1);
        let values = self.sources.iter().map(|&k| rows.items[k as usize].1);
        self.by_columns.iter_mut().zip(values).for_each(|(entry, value)| entry.2 = value);
    }

    /// out += scale·A·x
    pub fn add(&self, scale: f64, x: &[f64], out: &mut [f64]) {
        accumulate(&self.by_columns, scale, x, out);
    }

    /// out += scale·Aᵀ·z
    pub fn add_transposed(&self, scale: f64, z: &[f64], out: &mut [f64]) {
        accumulate(&self.by_rows, scale, z, out);
    }
}
