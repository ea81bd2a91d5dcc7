//! Timing and printing.

use std::time::Instant;

/// A name, and work that returns the seconds that one unit of it took.
pub type Contender<'a> = (&'a str, &'a mut dyn FnMut() -> f64);

pub fn heading(title: &str) {
    println!("\n{title}{}", if cfg!(debug_assertions) { " (debug build)" } else { "" });
}

pub fn seconds(work: impl FnOnce()) -> f64 {
    let start = Instant::now();
    work();
    start.elapsed().as_secs_f64()
}

pub fn seconds_each(count: usize, mut work: impl FnMut()) -> f64 {
    seconds(|| (0..count).for_each(|_| work())) / count as f64
}

/// The seconds for one of `count` runs, on a new current-thread runtime as in `#[tokio::test]`.
pub fn seconds_each_async(count: usize, mut work: impl AsyncFnMut()) -> f64 {
    runtime().block_on(async {
        let start = Instant::now();
        for _ in 0..count {
            work().await;
        }
        start.elapsed().as_secs_f64() / count as f64
    })
}

pub fn runtime() -> tokio::runtime::Runtime {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap()
}

/// Prints and returns each contender's median.
pub fn medians<const N: usize>(rounds: usize, contenders: [Contender<'_>; N]) -> [f64; N] {
    samples(rounds, contenders).map(median)
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// Prints each contender's median, and returns its time in each round. They take turns, so that noise
/// hits all alike.
pub fn samples<const N: usize>(rounds: usize, mut contenders: [Contender<'_>; N]) -> [Vec<f64>; N] {
    let mut samples = [const { Vec::new() }; N];
    for _ in 0..rounds {
        for (samples, (_, work)) in samples.iter_mut().zip(&mut contenders) {
            samples.push(work());
        }
    }
    let medians = samples.clone().map(median);
    for ((name, _), median) in contenders.iter().zip(medians) {
        let units = [(1.0, "s"), (1e-3, "ms"), (1e-6, "µs")];
        let (scale, unit) =
            units.into_iter().find(|(scale, _)| median >= *scale).unwrap_or((1e-9, "ns"));
        println!("  {name:<48}{:>9.2} {unit}", median / scale);
    }
    samples
}

/// Prints the median of the rounds' ratios, and their range.
pub fn ratio_with_range(name: &str, times: &[f64], base: &[f64]) {
    let ratios = Vec::from_iter(times.iter().zip(base).map(|(time, base)| time / base));
    let least = ratios.iter().copied().fold(f64::INFINITY, f64::min);
    let most = ratios.iter().copied().fold(0.0, f64::max);
    println!("  => {name:<45}{:>9.3} ({least:.3} to {most:.3})", median(ratios));
}

pub fn ratio(name: &str, value: f64) {
    println!("  => {name:<45}{value:>9.3}");
}
