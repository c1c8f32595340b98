//! LDLᵀ by dense panels, on all the threads of a team. faer's shares only its dense kernels among
//! threads, and not its subtrees. `benches/kernels` sets the two side by side.
//!
//! A panel holds L·D, with the inverses of the pivots on its diagonal.

use super::forest::{Finished, Forest, Update};
use super::real::{Real, Wide, add_columns, column, column_mut};
use super::{add_scaled, long_dot, vectorized};
use crate::team;
use faer::prelude::{Reborrow, ReborrowMut};
use faer::{MatMut, MatRef};
use gridlift_lift::sparse::Lists;

/// A taller panel is worked on in halves.
const MOST_ROWS: usize = 288;
/// Columns are finished in blocks of this many.
const BLOCK: usize = 16;

pub struct Supernodes {
    forest: Forest,
    values: Vec<f64>,
    /// A right-hand side at each panel's rows.
    fronts: Vec<f64>,
}

/// What to use for a column's pivot, or None to give up.
pub trait Pivot: Fn(usize, f64) -> Option<f64> + Sync {}
impl<F: Fn(usize, f64) -> Option<f64> + Sync> Pivot for F {}

/// Room for a matrix of multipliers and for a product.
type Scratch<T> = [Vec<T>; 2];

pub fn zeros<T: Real>(count: usize) -> Option<Vec<T>> {
    let mut values = vec![];
    values.try_reserve_exact(count).ok()?;
    values.resize(count, T::default());
    Some(values)
}

impl Supernodes {
    /// `lower` is in the order of elimination. None if the factor does not fit in memory.
    pub fn new(lower: &Lists<usize>) -> Option<Self> {
        let forest = Forest::new(lower);
        let (values, fronts) = (zeros(*forest.offsets.last()?)?, zeros(forest.rows.items.len())?);
        Some(Self { forest, values, fronts })
    }

    pub fn size(&self) -> usize {
        self.values.len()
    }

    pub fn factorize(&mut self, matrix: &[f64], pivot: impl Pivot) -> bool {
        eliminate(&self.forest, matrix, &mut self.values, &pivot)
    }

    /// `room` has the factor's size. Solves need only doubles, since the condition of a factor is
    /// the square root of its matrix's.
    pub fn factorize_wide(
        &mut self,
        matrix: &[Wide],
        room: &mut [Wide],
        pivot: impl Pivot,
    ) -> bool {
        let done = eliminate(&self.forest, matrix, room, &pivot);
        self.values.iter_mut().zip(room).for_each(|(value, wide)| *value = wide.rounded());
        done
    }

    pub fn solve(&mut self, rhs: &mut [f64]) {
        let Self { forest, values, fronts } = self;
        let Forest { rows, widths, offsets, homes, .. } = &*forest;
        let columns = |k: usize| values[offsets[k]..offsets[k + 1]].chunks_exact(rows[k].len());
        forest.sweep((fronts, &rows.starts), false, |k, x, finished, (): &mut ()| {
            let (first, (own, below)) = (rows[k][0] as usize, x.split_at_mut(widths[k]));
            own.copy_from_slice(&rhs[first..][..widths[k]]);
            below.fill(0.0);
            for &Update { source, start, count } in &forest.updates[k] {
                let sums = &finished.from(rows.starts[source])[start..][..count];
                let places = &rows[source][start..];
                places.iter().zip(sums).for_each(|(&row, sum)| own[row as usize - first] += sum);
            }
            vectorized(
                #[inline(always)]
                || {
                    for (j, column) in columns(k).enumerate() {
                        add_scaled(-x[j] * column[j], &column[j + 1..], &mut x[j + 1..]);
                    }
                },
            );
            true
        });
        forest.sweep((fronts, &rows.starts), true, |k, x, finished, (): &mut ()| {
            for (x, &row) in x.iter_mut().zip(&rows[k]).skip(widths[k]) {
                *x = finished.from(homes[row as usize] as usize)[0];
            }
            vectorized(
                #[inline(always)]
                || {
                    for (j, column) in columns(k).enumerate().rev() {
                        x[j] = (x[j] - long_dot(&column[j + 1..], &x[j + 1..])) * column[j];
                    }
                },
            );
            true
        });
        team::fill(rhs, |row| fronts[homes[row] as usize]);
    }
}

fn eliminate<T: Real>(forest: &Forest, matrix: &[T], values: &mut [T], pivot: &impl Pivot) -> bool {
    forest.sweep((values, &forest.offsets), false, |k, own, finished, scratch: &mut Scratch<T>| {
        let (rows, width) = (&forest.rows[k], forest.widths[k]);
        own.fill(T::default());
        for (column, &j) in own.chunks_exact_mut(rows.len()).zip(rows) {
            let span = forest.places.span(j as usize);
            let items = forest.places.items[span.clone()].iter().zip(&matrix[span]);
            items.for_each(|(&place, &value)| column[place as usize] = value);
        }
        let mut panel = MatMut::from_column_major_slice_mut(own, rows.len(), width);
        by_halves(panel.rb_mut(), 0, scratch, &|part, top, scratch| {
            add_updates((forest, k, finished), part, top, scratch);
        });
        let (head, below) = panel.split_at_row_mut(width);
        let mut multipliers = std::mem::take(&mut scratch[0]);
        let mut weights = cleared(&mut multipliers, width, width);
        let pivot = |j: usize, value: f64| pivot(rows[j] as usize, value);
        let done = vectorized(
            #[inline(always)]
            || finish_head(head, weights.rb_mut(), pivot).is_some(),
        );
        by_halves(below, 0, scratch, &|part, _, _| finish_rows(part, weights.rb()));
        scratch[0] = multipliers;
        done
    })
}

fn cleared<T: Real>(room: &mut Vec<T>, rows: usize, columns: usize) -> MatMut<'_, T> {
    room.clear();
    room.resize(rows * columns, T::default());
    MatMut::from_column_major_slice_mut(room, rows, columns)
}

/// Does `work` on runs of a panel's rows, and tells it the place of the first.
fn by_halves<T: Real>(
    part: MatMut<T>,
    top: usize,
    scratch: &mut Scratch<T>,
    work: &(impl Fn(MatMut<T>, usize, &mut Scratch<T>) + Sync),
) {
    if part.nrows() <= MOST_ROWS {
        return work(part, top, scratch);
    }
    let half = (part.nrows() / 2).next_multiple_of(BLOCK);
    let (upper, lower) = part.split_at_row_mut(half);
    team::join(
        || by_halves(upper, top, scratch, work),
        || by_halves(lower, top + half, &mut Scratch::default(), work),
    );
}

fn add_updates<T: Real>(
    (forest, panel, finished): (&Forest, usize, Finished<T>),
    mut part: MatMut<T>,
    top: usize,
    [multipliers, products]: &mut Scratch<T>,
) {
    for number in forest.updates.span(panel) {
        let Update { source, start, count } = forest.updates.items[number];
        let landings = &forest.landings[number];
        let [from, to] = [top, top + part.nrows()]
            .map(|limit| landings.partition_point(|&place| (place as usize) < limit));
        if from == to {
            continue;
        }
        let (height, width) = (forest.rows[source].len(), forest.widths[source]);
        let values = &finished.from(forest.offsets[source])[..height * width];
        multipliers.clear();
        vectorized(
            #[inline(always)]
            || {
                for (k, column) in values.chunks_exact(height).enumerate() {
                    let scale = -column[k];
                    multipliers.extend(column[start..][..count].iter().map(|x| x.times(scale)));
                }
            },
        );
        let weights = MatRef::from_column_major_slice(multipliers, count, width);
        let rows = MatRef::from_column_major_slice(values, height, width);
        let (rows, places) = (rows.subrows(start + from, to - from), &landings[from..to]);
        let is_run =
            |places: &[u32]| (places[places.len() - 1] - places[0]) as usize + 1 == places.len();
        if is_run(places) && is_run(&landings[..count]) {
            let (row, column) = (places[0] as usize - top, landings[0] as usize);
            T::add_product(
                part.rb_mut().submatrix_mut(row, column, to - from, count),
                rows,
                weights,
            );
            continue;
        }
        T::add_product(cleared(products, to - from, count), rows, weights);
        for (sums, &j) in products.chunks_exact(to - from).zip(landings) {
            let column = column_mut(&mut part, j as usize);
            for (&place, &sum) in places.iter().zip(sums) {
                column[place as usize - top] = column[place as usize - top].plus(sum);
            }
        }
    }
}

/// Factors the square at the top of a panel, and writes −L.
#[inline(always)]
fn finish_head<T: Real>(
    mut head: MatMut<T>,
    mut weights: MatMut<T>,
    pivot: impl Fn(usize, f64) -> Option<f64>,
) -> Option<()> {
    for j in 0..head.ncols() {
        let (done, mut rest) = head.rb_mut().get_mut(j.., ..).split_at_col_mut(j);
        let own = column_mut(&mut rest, 0);
        add_columns(own, done.rb(), |k| weights[(j, k)]);
        own.iter_mut().for_each(|x| *x = x.settled());
        let used = pivot(j, own[0].rounded())?;
        own[0] = if used == own[0].rounded() { own[0] } else { used.into() }.inverse();
        for (weight, x) in column_mut(&mut weights, j)[j..].iter_mut().zip(&*own) {
            *weight = x.times(-own[0]);
        }
    }
    Some(())
}

fn finish_rows<T: Real>(mut part: MatMut<T>, weights: MatRef<T>) {
    for first in (0..part.ncols()).step_by(BLOCK) {
        let count = BLOCK.min(part.ncols() - first);
        let (done, rest) = part.rb_mut().split_at_col_mut(first);
        let mut block = rest.subcols_mut(0, count);
        T::add_product(block.rb_mut(), done.rb(), weights.submatrix(first, 0, count, first));
        vectorized(
            #[inline(always)]
            || {
                for j in 0..count {
                    let (done, mut rest) = block.rb_mut().split_at_col_mut(j);
                    let own = column_mut(&mut rest, 0);
                    add_columns(own, done.rb(), |k| column(weights, first + k)[first + j]);
                    own.iter_mut().for_each(|x| *x = x.settled());
                }
            },
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::team::Team;
    use rand::{Rng, SeedableRng, rngs::SmallRng};

    /// A quasi-definite matrix with many small subtrees under a dense corner.
    fn random_matrix(size: usize) -> (Lists<usize>, Vec<f64>) {
        let (mut random, mut lower, mut values) =
            (SmallRng::seed_from_u64(0), Lists::default(), vec![]);
        for j in 0..size {
            let chance = |i: usize| {
                if i / 20 == j / 20 {
                    0.3
                } else if 2 * i > size {
                    0.02
                } else {
                    0.0
                }
            };
            lower.push((j..size).filter(|&i| i == j || random.random_bool(chance(i))));
            values.push(if j % 7 == 6 { -60.0 } else { 60.0 });
            values.resize_with(lower.items.len(), || random.random_range(-1.0..1.0));
        }
        (lower, values)
    }

    #[test]
    fn solves_to_the_same_bits_on_any_number_of_threads() {
        for size in [1, 2, 9, 60, 900] {
            let (lower, values) = random_matrix(size);
            let rhs: Vec<_> = (0..size).map(|k| (k as f64).cos()).collect();
            let [alone, shared] = [1, 3].map(|threads| {
                let (mut factor, mut x) = (Supernodes::new(&lower).unwrap(), rhs.clone());
                Team::new(threads, 1.0).run(|| {
                    assert!(factor.factorize(&values, |_, pivot| Some(pivot)));
                    factor.solve(&mut x);
                });
                x
            });
            assert_eq!(alone, shared);
            let mut miss = rhs;
            for j in 0..size {
                for (&i, value) in lower[j].iter().zip(&values[lower.span(j)]) {
                    miss[i] -= value * alone[j];
                    miss[j] -= if i == j { 0.0 } else { value * alone[i] };
                }
            }
            assert!(super::super::largest(&miss) < 1e-13);
        }
    }

    #[test]
    fn a_wide_factor_sees_a_pivot_that_doubles_round_away() {
        // 10²⁰·(1, −1)·(1, −1)ᵀ + I takes (1, 1) to itself.
        let lower = Lists { starts: vec![0, 2, 3], items: vec![0, 1, 1] };
        let diagonal = Wide::from(1e20).plus(1.0.into());
        let (matrix, mut x) = ([diagonal, (-1e20).into(), diagonal], [1.0, 1.0]);
        let mut factor = Supernodes::new(&lower).unwrap();
        let positive = |_, pivot: f64| (pivot > 1e-3).then_some(pivot);
        let mut room = vec![Wide::default(); factor.size()];
        assert!(factor.factorize_wide(&matrix, &mut room, positive));
        factor.solve(&mut x);
        assert!(x.iter().all(|x| (x - 1.0).abs() < 1e-9));
    }
}
