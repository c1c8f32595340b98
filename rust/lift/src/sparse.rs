//! Lists of lists in two flat arrays, and sparse matrices as such lists.

/// A list of lists that grows at its end.
#[derive(Clone, Debug)]
pub struct Lists<T> {
    pub starts: Vec<usize>,
    pub items: Vec<T>,
}

impl<T> Default for Lists<T> {
    fn default() -> Self {
        Self { starts: vec![0], items: vec![] }
    }
}

impl<T> std::ops::Index<usize> for Lists<T> {
    type Output = [T];
    fn index(&self, list: usize) -> &[T] {
        &self.items[self.span(list)]
    }
}

impl<T> Lists<T> {
    pub fn count(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn span(&self, list: usize) -> std::ops::Range<usize> {
        self.starts[list]..self.starts[list + 1]
    }

    pub fn push(&mut self, list: impl IntoIterator<Item = T>) {
        self.items.extend(list);
        self.starts.push(self.items.len());
    }

    pub fn truncate(&mut self, lists: usize) {
        self.starts.truncate(lists + 1);
        self.items.truncate(self.starts[lists]);
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[T]> + Clone {
        self.starts.windows(2).map(|span| &self.items[span[0]..span[1]])
    }
}

impl<T: Copy + Default> Lists<T> {
    /// Sorts (list, item) pairs into `count` lists, and keeps their order within each.
    pub fn grouped(count: usize, pairs: impl Iterator<Item = (usize, T)> + Clone) -> Self {
        let mut starts = vec![0; count + 1];
        pairs.clone().for_each(|(list, _)| starts[list + 1] += 1);
        (0..count).for_each(|list| starts[list + 1] += starts[list]);
        let mut items = vec![T::default(); starts[count]];
        let mut next = starts.clone();
        pairs.for_each(|(list, item)| {
            items[next[list]] = item;
            next[list] += 1;
        });
        Self { starts, items }
    }
}

/// A sparse matrix by rows of (column, value).
pub type Rows = Lists<(u32, f64)>;

/// The product of a sparse row and a dense vector.
#[inline]
pub fn dot(row: &[(u32, f64)], x: &[f64]) -> f64 {
    row.iter().map(|&(column, value)| value * x[column as usize]).sum()
}

impl Rows {
    /// out = A·x
    pub fn multiply(&self, x: &[f64], out: &mut [f64]) {
        self.iter().zip(out).for_each(|(row, out)| *out = dot(row, x));
    }

    /// out += scale·Aᵀ·z
    pub fn add_transposed(&self, scale: f64, z: &[f64], out: &mut [f64]) {
        for (row, z) in self.iter().zip(z) {
            let weight = scale * z;
            row.iter().for_each(|&(column, value)| out[column as usize] += weight * value);
        }
    }
}
