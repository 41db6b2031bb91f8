//! One scrape's series. The counts live elsewhere, so each scrape fills a page of its own.

use std::collections::BTreeMap;
use std::fmt::Display;

use anyhow::Result;
use prometheus::TextEncoder;
use prometheus::proto::{Counter, Gauge, LabelPair, Metric, MetricFamily, MetricType};

pub type Labels<'a> = &'a [(&'static str, &'a dyn Display)];

#[derive(Default)]
pub struct Page(BTreeMap<&'static str, Family>);

pub struct Family {
    kind: MetricType,
    help: &'static str,
    series: BTreeMap<Vec<(&'static str, String)>, Metric>,
}

pub trait Sample {
    fn value(self) -> f64;
}

macro_rules! samples {
    ($($type:ty),+) => {$(
        impl Sample for $type {
            fn value(self) -> f64 {
                self as f64
            }
        }
    )+};
}
samples!(i32, u32, u64, usize, f64);

impl Sample for bool {
    fn value(self) -> f64 {
        self.into()
    }
}

impl Page {
    /// `name` gets the prefix `bierd_`.
    pub fn family(
        &mut self,
        kind: MetricType,
        name: &'static str,
        help: &'static str,
    ) -> &mut Family {
        self.0.entry(name).or_insert_with(|| Family { kind, help, series: BTreeMap::new() })
    }

    pub fn counter(&mut self, name: &'static str, help: &'static str) -> &mut Family {
        self.family(MetricType::COUNTER, name, help)
    }

    pub fn gauge(&mut self, name: &'static str, help: &'static str) -> &mut Family {
        self.family(MetricType::GAUGE, name, help)
    }

    pub fn encode(self) -> Result<String> {
        let labelled = |(labels, mut metric): (Vec<(&str, String)>, Metric)| {
            let pair = |(name, value): (&str, String)| {
                let mut pair = LabelPair::default();
                pair.set_name(name.to_owned());
                pair.set_value(value);
                pair
            };
            metric.set_label(labels.into_iter().map(pair).collect());
            metric
        };
        let families = self.0.into_iter().map(|(name, Family { kind, help, series })| {
            let mut family = MetricFamily::default();
            family.set_name(format!("bierd_{name}"));
            family.set_help(help.to_owned());
            family.set_field_type(kind);
            family.set_metric(series.into_iter().map(labelled).collect());
            family
        });
        Ok(TextEncoder::new().encode_to_string(&families.collect::<Vec<_>>())?)
    }
}

impl Family {
    pub fn series(&mut self, labels: Labels<'_>) -> &mut Metric {
        let labels = labels.iter().map(|(name, value)| (*name, value.to_string()));
        self.series.entry(labels.collect()).or_default()
    }

    /// Samples with the same labels are added up, as a series may appear only once.
    pub fn add(&mut self, labels: Labels<'_>, sample: impl Sample) {
        let (kind, series) = (self.kind, self.series(labels));
        if kind == MetricType::COUNTER {
            let mut counter = Counter::default();
            counter.set_value(series.get_counter().get_value() + sample.value());
            series.set_counter(counter);
        } else {
            let mut gauge = Gauge::default();
            gauge.set_value(series.get_gauge().get_value() + sample.value());
            series.set_gauge(gauge);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_stays_text_and_a_series_appears_once() {
        let mut page = Page::default();
        for count in [1, 2] {
            page.counter("x_total", "X.").add(&[("port", &"a\"} 9\n\\")], count);
        }
        let text = page.encode().unwrap();
        let samples: Vec<_> = text.lines().filter(|line| !line.starts_with('#')).collect();
        assert_eq!(samples, [r#"bierd_x_total{port="a\"} 9\n\\"} 3"#]);
    }
}
