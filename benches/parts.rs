//! Micro-benchmarks of the event queue, the allocators and the decoders.
//!
//! `cargo bench --features bench-internals --bench parts`

use criterion::{BenchmarkId, Criterion, Throughput};
use fountainsim::bench_internals::{Allocators, binary_heap, calendar, decode};

const EVENTS: usize = 1_000_000;

fn queues(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("queue");
    group.throughput(Throughput::Elements(EVENTS as u64));
    for nodes in [100, 1000, 10_000] {
        assert_eq!(calendar(nodes, EVENTS), binary_heap(nodes, EVENTS));
        group.bench_function(BenchmarkId::new("calendar", nodes), |bencher| bencher.iter(|| calendar(nodes, EVENTS)));
        group.bench_function(BenchmarkId::new("binary-heap", nodes), |bencher| {
            bencher.iter(|| binary_heap(nodes, EVENTS))
        });
    }
}

fn allocators(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("allocator");
    for peers in [1000, 100_000] {
        let allocators = Allocators::new(peers);
        group.throughput(Throughput::Elements(peers.into()));
        for name in ["rateless", "routing", "extended-mutualcast", "bounds"] {
            group.bench_function(BenchmarkId::new(name, peers), |bencher| bencher.iter(|| allocators.run(name)));
        }
    }
}

fn decoders(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("decoder");
    let codes = [
        ("lt-peeling", "{kind='lt'}", 10_000),
        ("lt-ml", "{kind='lt',decoder='ml'}", 10_000),
        ("raptorq", "{kind='raptorq'}", 10_000),
        ("rlnc-gf2", "{kind='rlnc',field='gf2'}", 2000),
        ("rlnc-gf256", "{kind='rlnc'}", 2000),
    ];
    for (name, settings, chunks) in codes {
        group.throughput(Throughput::Elements(chunks.into()));
        group.bench_function(BenchmarkId::new(name, chunks), |bencher| {
            bencher.iter(|| decode(settings, chunks).unwrap())
        });
    }
}

fn main() {
    let second = std::time::Duration::from_secs(1);
    let mut criterion =
        Criterion::default().sample_size(10).warm_up_time(second / 4).measurement_time(second).configure_from_args();
    queues(&mut criterion);
    allocators(&mut criterion);
    decoders(&mut criterion);
    criterion.final_summary();
}
