//! LDLᵀ by narrow dense panels, for matrices too small for dense kernels to pay.
//!
//! A search factors one pattern a dozen times, and then the next. So all index work is done once
//! for a pattern, and a factorization is plain loops. `benches/kernels` sets it beside faer's.

use super::{add_scaled, long_dot, vectorized};
use gridlift_lift::sparse::Lists;

/// Columns that have the same rows below them. Each holds all of `rows`, its own triangle included.
struct Panel {
    first: usize,
    width: usize,
    /// Where its values start.
    offset: usize,
}

pub struct Panels {
    panels: Vec<Panel>,
    rows: Lists<u32>,
    /// The place of each item of the matrix, and of each entry that a panel updates, in turn.
    places: Vec<u32>,
    targets: Vec<u32>,
    /// L by panels, and the inverse of D.
    values: Vec<f64>,
    inverses: Vec<f64>,
    scratch: Vec<f64>,
}

/// The rows of each column of L, from its diagonal down.
fn structure(lower: &Lists<usize>) -> Lists<u32> {
    let size = lower.count();
    let (mut columns, mut marks) = (Lists::<u32>::default(), vec![usize::MAX; size]);
    let (mut first_child, mut sibling) = (vec![None; size], vec![None; size]);
    let mut rows = vec![];
    for j in 0..size {
        let children = std::iter::successors(first_child[j], |&child: &usize| sibling[child]);
        let inherited = children.flat_map(|child| &columns[child][1..]).map(|&row| row as usize);
        let all = [j].into_iter().chain(inherited).chain(lower[j].iter().copied());
        rows.extend(all.filter(|&row| std::mem::replace(&mut marks[row], j) != j));
        rows.sort_unstable();
        if let Some(&parent) = rows.get(1) {
            sibling[j] = first_child[parent].replace(j);
        }
        columns.push(rows.drain(..).map(|row| row as u32));
    }
    columns
}

impl Panels {
    /// `lower` is in the order of elimination. None if a factorization would take more products.
    pub fn new(lower: &Lists<usize>, most_products: usize) -> Option<Self> {
        let (size, columns) = (lower.count(), structure(lower));
        let products: usize = columns.iter().map(|rows| rows.len() * rows.len() / 2).sum();
        (products <= most_products).then_some(())?;
        let (mut panels, mut rows, mut homes) = (Vec::<Panel>::new(), Lists::default(), vec![]);
        let mut count = 0;
        for j in 0..size {
            match panels.last_mut() {
                Some(panel) if columns[j - 1][1..] == columns[j] => panel.width += 1,
                _ => {
                    panels.push(Panel { first: j, width: 1, offset: count });
                    rows.push(columns[j].iter().copied());
                }
            }
            // Where the column starts, and its panel.
            homes.push((count, panels.len() - 1));
            count += rows[panels.len() - 1].len();
        }
        let (mut places, mut targets, mut place_of) = (vec![], vec![], vec![0; size]);
        for (j, &(start, panel)) in homes.iter().enumerate() {
            if panels[panel].first == j {
                rows[panel].iter().enumerate().for_each(|(k, &row)| place_of[row as usize] = k);
            }
            places.extend(lower[j].iter().map(|&row| (start + place_of[row]) as u32));
        }
        for (panel, own) in panels.iter().zip(rows.iter()) {
            let mut marked = usize::MAX;
            for (k, &column) in own.iter().enumerate().skip(panel.width) {
                let (start, home) = homes[column as usize];
                if std::mem::replace(&mut marked, home) != home {
                    rows[home].iter().enumerate().for_each(|(k, &row)| place_of[row as usize] = k);
                }
                targets.extend(own[k..].iter().map(|&row| (start + place_of[row as usize]) as u32));
            }
        }
        let (values, inverses, scratch) = (vec![0.0; count], vec![0.0; size], vec![0.0; size]);
        Some(Self { panels, rows, places, targets, values, inverses, scratch })
    }

    /// `pivot` gives what to use for a column's pivot, or None to give up.
    pub fn factorize(&mut self, matrix: &[f64], pivot: impl Fn(usize, f64) -> Option<f64>) -> bool {
        self.values.fill(0.0);
        self.places.iter().zip(matrix).for_each(|(&place, &x)| self.values[place as usize] = x);
        vectorized(
            #[inline(always)]
            || self.eliminate(pivot).is_some(),
        )
    }

    /// Leaves L·D in the values.
    #[inline(always)]
    fn eliminate(&mut self, pivot: impl Fn(usize, f64) -> Option<f64>) -> Option<()> {
        let mut targets = &self.targets[..];
        for (panel, rows) in self.panels.iter().zip(self.rows.iter()) {
            let (height, end) = (rows.len(), panel.offset + panel.width * rows.len());
            let (own, later) = self.values[panel.offset..].split_at_mut(end - panel.offset);
            let inverses = &mut self.inverses[panel.first..][..panel.width];
            for k in 0..panel.width {
                let (done, column) = own.split_at_mut(k * height);
                subtract_products((done, &inverses[..k]), k, &mut column[k..height]);
                inverses[k] = pivot(panel.first + k, column[k])?.recip();
            }
            for k in panel.width..height {
                let update = &mut self.scratch[..height - k];
                update.fill(0.0);
                subtract_products((own, inverses), k, update);
                let here = targets.split_off(..update.len())?;
                here.iter().zip(update).for_each(|(&place, x)| later[place as usize - end] += *x);
            }
        }
        Some(())
    }

    pub fn solve(&mut self, rhs: &mut [f64]) {
        vectorized(
            #[inline(always)]
            || self.substitute(rhs),
        )
    }

    #[inline(always)]
    fn substitute(&mut self, rhs: &mut [f64]) {
        let columns = |panel: &Panel, height: usize| {
            self.values[panel.offset..][..panel.width * height].chunks_exact(height).enumerate()
        };
        for (panel, rows) in self.panels.iter().zip(self.rows.iter()) {
            let x = &mut self.scratch[..rows.len()];
            x.iter_mut().zip(rows).for_each(|(x, &row)| *x = rhs[row as usize]);
            for (k, column) in columns(panel, rows.len()) {
                let scale = -x[k] * self.inverses[panel.first + k];
                add_scaled(scale, &column[k + 1..], &mut x[k + 1..]);
            }
            x.iter().zip(rows).for_each(|(x, &row)| rhs[row as usize] = *x);
        }
        for (number, panel) in self.panels.iter().enumerate().rev() {
            let rows = &self.rows[number];
            let x = &mut self.scratch[..rows.len()];
            x.iter_mut().zip(rows).for_each(|(x, &row)| *x = rhs[row as usize]);
            for (k, column) in columns(panel, rows.len()).rev() {
                x[k] = (x[k] - long_dot(&column[k + 1..], &x[k + 1..]))
                    * self.inverses[panel.first + k];
            }
            rhs[panel.first..][..panel.width].copy_from_slice(&x[..panel.width]);
        }
    }
}

/// out −= Σ column[row..]·column[row]/pivot, over a panel's finished columns, four at a time.
#[inline(always)]
fn subtract_products((columns, inverses): (&[f64], &[f64]), row: usize, out: &mut [f64]) {
    let (count, height) = (out.len(), row + out.len());
    let tail = |k: usize| &columns[k * height + row..][..count];
    let whole = inverses.len() / 4 * 4;
    for k in (0..whole).step_by(4) {
        let (a, b, c, d) = (tail(k), tail(k + 1), tail(k + 2), tail(k + 3));
        let (p, q) = (a[0] * inverses[k], b[0] * inverses[k + 1]);
        let (r, s) = (c[0] * inverses[k + 2], d[0] * inverses[k + 3]);
        (0..count).for_each(|i| out[i] -= (p * a[i] + q * b[i]) + (r * c[i] + s * d[i]));
    }
    (whole..inverses.len()).for_each(|k| add_scaled(-tail(k)[0] * inverses[k], tail(k), out));
}

#[cfg(test)]
mod tests {
    use super::super::supernodes::Supernodes;
    use super::*;
    use rand::{Rng, SeedableRng, rngs::SmallRng};

    #[test]
    fn solves_as_supernodes_do() {
        let mut random = SmallRng::seed_from_u64(0);
        for size in [1, 2, 9, 60] {
            let (mut lower, mut values) = (Lists::default(), vec![]);
            let signs: Vec<i8> = (0..size).map(|j| if j % 7 == 6 { -1 } else { 1 }).collect();
            for (j, &sign) in signs.iter().enumerate() {
                lower.push((j..size).filter(|&i| i == j || random.random_bool(0.1)));
                values.push(f64::from(sign) * 30.0);
                values.resize_with(lower.items.len(), || random.random_range(-1.0..1.0));
            }
            let mut ours: Vec<_> = (0..size).map(|k| (k as f64).cos()).collect();
            let mut theirs = ours.clone();
            let mut panels = Panels::new(&lower, usize::MAX).unwrap();
            let mut broad = Supernodes::new(&lower).unwrap();
            assert!(panels.factorize(&values, |_, x| Some(x)));
            assert!(broad.factorize(&values, |_, x| Some(x)));
            panels.solve(&mut ours);
            broad.solve(&mut theirs);
            assert!(ours.iter().zip(theirs).all(|(a, b)| (a - b).abs() < 1e-13));
        }
    }
}
