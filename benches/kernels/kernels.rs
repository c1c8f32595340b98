//! The Rust kernels alone: `cargo bench --manifest-path benches/kernels/Cargo.toml`.

use criterion::{Criterion, criterion_group, criterion_main};
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::linalg::cholesky::{SymmetricOrdering, factorize_symbolic_cholesky};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Par, Side};
use gridlift_certify::bound;
use gridlift_lift::domain::Domain;
use gridlift_lift::monomial::{Kind, Monomial, ONE, Symbol, Table};
use gridlift_lift::polynomial::Term;
use gridlift_lift::program::Shape;
use gridlift_lift::relaxation::{Relaxation, View};
use gridlift_lift::sparse::Lists;
use gridlift_lift::{basis, cover};
use gridlift_solve::linear::{panels::Panels, supernodes::Supernodes};
use gridlift_solve::lowrank::factored::Factored;
use gridlift_solve::{conic, lowrank};
use std::sync::Arc;

const SIDE: usize = 12;

fn variables(table: &mut Table, count: usize, kind: Kind, stride: usize) -> Vec<Monomial> {
    (0..count).map(|k| table.intern(&[Symbol::new(stride * k, kind)])).collect()
}

fn monomials(c: &mut Criterion) {
    let mut table = Table::default();
    let mut linear = variables(&mut table, 47, Kind::Real, 1);
    linear.insert(0, ONE);
    let quadratic = basis::tuple_matrix(&mut table, &linear);
    let cubic: Vec<_> =
        quadratic.iter().zip(linear.iter().cycle()).map(|(&a, &b)| table.product(a, b)).collect();
    c.bench_function("links", |b| b.iter(|| basis::links(&table, &quadratic).count()));
    c.bench_function("expansion", |b| {
        b.iter(|| cover::expansion(&mut table.clone(), &linear, &cubic))
    });
}

/// Unit phasors on a square grid, with a turn on each edge that no set of phases can satisfy.
fn frustrated_grid(table: &mut Table) -> (Relaxation, Vec<Term>) {
    let v = variables(table, SIDE * SIDE, Kind::Complex, 3);
    let (mut relaxation, mut cost) = (Relaxation::new(v.clone(), true), vec![]);
    let mut term = |a: usize, b: usize, turn: f64| {
        let conjugate = table.conj(v[b]);
        let mut term = Term::unit(table.product(v[a], conjugate));
        (term.coefficient.mid.im, term.coefficient.mid.re) = turn.sin_cos();
        term
    };
    for k in 0..v.len() {
        let minus_one = Term { coefficient: -Term::unit(ONE).coefficient, monomial: ONE };
        relaxation.add(Shape::Zero, [&[minus_one, term(k, k, 0.0)][..]].into_iter());
        let neighbours = [(k + 1, (k + 1) % SIDE > 0), (k + SIDE, k + SIDE < v.len())];
        cost.extend(neighbours.iter().filter(|n| n.1).map(|n| term(k, n.0, (k * n.0) as f64)));
    }
    (relaxation, cost)
}

fn solvers(c: &mut Criterion) {
    let mut table = Table::default();
    let (relaxation, cost) = frustrated_grid(&mut table);
    let domain = Domain { lower: vec![1.0; 3 * SIDE * SIDE], upper: vec![1.0; 3 * SIDE * SIDE] };
    let assemble = |view| relaxation.assemble(&table, &cost, domain.clone(), (view, 1));
    let (cliques, whole) =
        (assemble(View::Cliques), Factored::new(Arc::new(assemble(View::Whole)), 1.0));
    let (tolerance, cutoff) = (1e-6, f64::INFINITY);
    let by_conic = || {
        conic::solve(
            &cliques,
            conic::Settings { tolerance, cutoff, cutoff_share: 0.0, accuracy: 0.0, threads: 1 },
            &|| false,
        )
    };
    let settings = lowrank::Settings {
        rank: 3,
        grow: true,
        tolerance,
        cutoff,
        cutoff_share: 0.0,
        seed: 0,
        threads: 1,
    };
    let multipliers = by_conic().expect("it fits in memory").multipliers;
    c.bench_function("assembly", |b| b.iter(|| assemble(View::Cliques)));
    c.bench_function("conic", |b| b.iter(by_conic));
    c.bench_function("lowrank", |b| b.iter(|| lowrank::solve(&whole, settings, &|| false)));
    c.bench_function("bound", |b| b.iter(|| bound::certify(&cliques, &multipliers)));
}

/// Chains of overlapping dense blocks, as the cliques of a grid's Newton matrix are.
fn factors(c: &mut Criterion) {
    const SIZE: usize = 2000;
    for (step, block) in [(8, 24), (30, 300)] {
        let mut lower = Lists::default();
        (0..SIZE).for_each(|j| lower.push(j..(j / step * step + block).min(SIZE)));
        let entry = |k: usize| if k == 0 { 2.0 * block as f64 } else { 1.0 };
        let values: Vec<_> = lower.iter().flat_map(|rows| (0..rows.len()).map(entry)).collect();
        let mut group = c.benchmark_group(format!("factor with blocks of {block}"));
        let mut panels = Panels::new(&lower, usize::MAX).expect("there is no limit");
        group.bench_function("panels", |b| b.iter(|| panels.factorize(&values, |_, x| Some(x))));
        let mut nodes = Supernodes::new(&lower).expect("it fits in memory");
        group.bench_function("supernodes", |b| b.iter(|| nodes.factorize(&values, |_, x| Some(x))));

        let pattern =
            SymbolicSparseColMatRef::new_checked(SIZE, SIZE, &lower.starts, None, &lower.items);
        let faer = factorize_symbolic_cholesky(
            pattern,
            Side::Lower,
            SymmetricOrdering::Amd,
            Default::default(),
        )
        .expect("it fits in memory");
        let mut memory = MemBuffer::new(
            faer.factorize_numeric_ldlt_scratch::<f64>(Par::Seq, Default::default()),
        );
        let (mut factor, matrix) =
            (vec![0.0; faer.len_val()], SparseColMatRef::new(pattern, &values));
        group.bench_function("faer", |b| {
            b.iter(|| {
                let (stack, exact) = (MemStack::new(&mut memory), Default::default());
                faer.factorize_numeric_ldlt(
                    &mut factor,
                    matrix,
                    Side::Lower,
                    exact,
                    Par::Seq,
                    stack,
                    Default::default(),
                )
                .is_ok()
            })
        });
    }
}

criterion_group!(kernels, monomials, solvers, factors);
criterion_main!(kernels);
