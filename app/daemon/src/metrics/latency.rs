//! Latencies, in two forms: buckets, which give the quantiles of any period, and the exact
//! quantiles since the start, as in `bierd show latency`.

use hdrhistogram::Histogram;
use prometheus::proto::{self, MetricType};

use super::page::Page;
use crate::rows;

pub fn series(path: &str, nanoseconds: &Histogram<u64>, page: &mut Page) {
    page.family(MetricType::HISTOGRAM, "latency_seconds", "How long bursts and joins take.")
        .series(&[("path", &path)])
        .set_histogram(buckets(nanoseconds));
    page.family(MetricType::SUMMARY, "latency_overall_seconds", "The same, since the start.")
        .series(&[("path", &path)])
        .set_summary(quantiles(nanoseconds));
}

fn seconds(nanoseconds: u64) -> f64 {
    nanoseconds as f64 / 1e9
}

fn sum(nanoseconds: &Histogram<u64>) -> f64 {
    let values = nanoseconds.iter_recorded();
    values.map(|each| seconds(each.value_iterated_to()) * each.count_at_value() as f64).sum()
}

/// The buckets run from 1 µs to 5 s, in steps of 1, 2 and 5.
fn buckets(nanoseconds: &Histogram<u64>) -> proto::Histogram {
    let bounds = (3..10).flat_map(|power| [1, 2, 5].map(|step| step * 10_u64.pow(power)));
    let bucket = |bound| {
        let mut bucket = proto::Bucket::default();
        bucket.set_upper_bound(seconds(bound));
        bucket.set_cumulative_count(nanoseconds.count_between(0, bound));
        bucket
    };
    let mut histogram = proto::Histogram::default();
    histogram.set_bucket(bounds.map(bucket).collect());
    histogram.set_sample_count(nanoseconds.len());
    histogram.set_sample_sum(sum(nanoseconds));
    histogram
}

fn quantiles(nanoseconds: &Histogram<u64>) -> proto::Summary {
    let quantile = |rank, value: Option<u64>| {
        let mut quantile = proto::Quantile::default();
        quantile.set_quantile(rank);
        quantile.set_value(value.map_or(f64::NAN, seconds));
        quantile
    };
    let mut summary = proto::Summary::default();
    let row = rows::latency::quantiles(nanoseconds);
    summary.set_quantile(vec![
        quantile(0.5, row.p50_ns),
        quantile(0.99, row.p99_ns),
        quantile(0.999, row.p999_ns),
        quantile(1.0, row.max_ns),
    ]);
    summary.set_sample_count(row.samples);
    summary.set_sample_sum(sum(nanoseconds));
    summary
}
