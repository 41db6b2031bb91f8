//! The tables of docs/performance.md and of the README, each under the name of its mark.

use anyhow::{Result, bail};

use super::markdown::{replace_blocks, table};
use super::report::{Figure, Forwarding, NOT_COMPARABLE, Report};

/// The README's cases, and what it calls them.
const HEADLINE: [(&str, &str); 9] = [
    ("transit-1/64B", "Transit to 1 neighbour, 64 bytes"),
    ("transit-4/64B", "Transit to 4, 64 bytes"),
    ("transit-16/64B", "Transit to 16, 64 bytes"),
    ("transit-1/1400B", "Transit to 1, 1400 bytes"),
    ("transit-4/1400B", "Transit to 4, 1400 bytes"),
    ("transit-16/1400B", "Transit to 16, 1400 bytes"),
    ("mixed-transit/64B", "Mixed transit, 64 bytes"),
    ("mixed-impose/64B", "Mixed imposition, 64 bytes"),
    ("mixed-dispose/64B", "Mixed disposition, 64 bytes"),
];

/// The trials that have a table to themselves. All others are in `scale`.
const OWN_TABLES: [&str; 3] = ["workers", "vhost-user", "veth"];

/// `page` with the figures of `report` in each of its marked places.
pub fn fill(page: &str, report: &Report) -> Result<String> {
    let cases = |wanted: fn(&Forwarding) -> bool| forwarding(report, wanted);
    replace_blocks(page, |name| {
        Ok(match name {
            "headline" => headline(report),
            "run" => circumstances(report),
            "targets" => cases(|case| case.target.is_some()),
            "mixes" => cases(|case| case.share_target.is_some()),
            "variations" => cases(|case| case.aim().is_none()),
            "vpp" => beside_vpp(report),
            "latency" => latency(report),
            "scale" => scale(report),
            trial if OWN_TABLES.contains(&trial) => side_by_side(report, trial),
            _ => bail!("the benchmark has no table named {name}"),
        })
    })
}

/// Three digits are all that a run can be trusted for.
fn number(value: f64) -> String {
    let decimals = match value.abs() {
        _ if value.fract() == 0.0 => 0,
        100.0.. => 0,
        10.0.. => 1,
        _ => 2,
    };
    format!("{value:.decimals$}")
}

fn cell(value: Option<f64>, decimals: usize) -> String {
    value.map(|value| format!("{value:.decimals$}")).unwrap_or_default()
}

fn verdict(target: &str, met: bool) -> String {
    let target = target.replace("<=", "≤").replace(">=", "≥");
    if met { target } else { format!("{target}, **missed**") }
}

fn target_of(figure: &Figure) -> String {
    figure.target.as_ref().map(|(target, met)| verdict(target, *met)).unwrap_or_default()
}

fn circumstances(report: &Report) -> String {
    let Report { version, processor, rounds, window_ms, .. } = report;
    let pages = if report.hugepages { "2 MB" } else { "4 KB" };
    let mut rows = vec![
        ("bierd", version.clone()),
        ("Processor", processor.clone()),
        ("Pages", pages.to_owned()),
        ("Rounds", format!("{rounds} of {window_ms} ms")),
    ];
    rows.extend(report.vpp.clone().map(|release| ("VPP", release)));
    rows.extend(report.seconds.map(|seconds| ("Duration", format!("{seconds} s"))));
    rows.extend(report.failures.iter().map(|it| ("Gave no result", format!("`{}`", it.name))));
    let rows = rows.into_iter().map(|(what, value)| vec![what.to_owned(), value]);
    let table = table(&["This run", ""], rows);
    if report.hugepages { table } else { format!("{table}\n\n**{NOT_COMPARABLE}**") }
}

fn headline(report: &Report) -> String {
    let rows = HEADLINE.iter().filter_map(|(name, title)| {
        let case = report.forwarding.iter().find(|case| case.name == *name)?;
        Some(vec![
            (*title).to_owned(),
            cell(Some(case.bierd_mpps.median), 1),
            cell(case.vpp_mpps.map(|rate| rate.median), 1),
            cell(case.vpp_ratio.map(|ratio| ratio.median), 1),
        ])
    });
    let table = table(&["BIER", "bierd", "VPP", "Times VPP"], rows);
    // A trial's whole size comes after its tenth.
    let last = |name: &str| report.scale.iter().rfind(|figure| figure.name == name);
    match (last("flows: memory that they added"), last("SMET routes: installed in")) {
        (Some(flows), Some(routes)) => format!(
            "{table}\n\nA million flows add {:.0} MiB, and a million EVPN routes are installed in {:.1} seconds.",
            flows.value, routes.value
        ),
        _ => table,
    }
}

fn forwarding(report: &Report, wanted: fn(&Forwarding) -> bool) -> String {
    let rows = report.forwarding.iter().filter(|case| wanted(case)).map(|case| {
        let ratio = case.ratio;
        vec![
            format!("`{}`", case.name),
            cell(Some(case.bierd_mpps.median), 1),
            cell(Some(case.testpmd_mpps.median), 1),
            format!("{:.2} ({:.2}–{:.2})", ratio.median, ratio.min, ratio.max),
            cell(case.limit, 2),
            case.share_of_limit.map(|share| format!("{:.0}%", 100.0 * share)).unwrap_or_default(),
            case.aim().map(|(aim, met)| verdict(&aim, met != Some(false))).unwrap_or_default(),
        ]
    });
    table(&["Case", "bierd", "testpmd", "Ratio (range)", "Limit", "Share of limit", "Target"], rows)
}

fn beside_vpp(report: &Report) -> String {
    let rows = report.forwarding.iter().filter_map(|case| {
        let (rate, ratio) = case.vpp_mpps.zip(case.vpp_ratio)?;
        let target = case.vpp_target.map(|least| verdict(&number(least), ratio.median >= least));
        Some(vec![
            format!("`{}`", case.name),
            cell(Some(rate.median), 1),
            format!("{:.1} ({:.1}–{:.1})", ratio.median, ratio.min, ratio.max),
            target.unwrap_or_default(),
        ])
    });
    table(&["Case", "VPP", "bierd over VPP (range)", "Target"], rows)
}

fn latency(report: &Report) -> String {
    let rows = report.forwarding.iter().filter(|case| case.target.is_some()).map(|case| {
        let times = &case.latency;
        let times = [times.p50_ns, times.p99_ns, times.p999_ns, times.max_ns];
        let times = times.map(|time| cell(time.map(|ns| ns as f64 / 1e3), 1));
        [format!("`{}`", case.name)].into_iter().chain(times).collect()
    });
    table(&["Case", "p50", "p99", "p99.9", "Longest"], rows)
}

fn kind_of(figure: &Figure) -> &str {
    figure.trial.split('/').next().unwrap_or_default()
}

/// One row for each figure. One that was also taken at a smaller size has that in a column.
fn scale(report: &Report) -> String {
    let figures: Vec<&Figure> =
        report.scale.iter().filter(|figure| !OWN_TABLES.contains(&kind_of(figure))).collect();
    let rows = figures.iter().filter_map(|figure| {
        let mut namesakes = figures.iter().filter(|other| other.name == figure.name);
        if namesakes.clone().any(|other| other.size > figure.size) {
            return None;
        }
        let tenth = namesakes.find(|other| other.size == figure.size / 10);
        Some(vec![
            figure.name.clone(),
            figure.size.to_string(),
            format!("{} {}", number(figure.value), figure.unit.replace("us", "µs")),
            target_of(figure),
            tenth.map(|tenth| number(tenth.value)).unwrap_or_default(),
        ])
    });
    table(&["Figure", "Size", "Value", "Target", "At a tenth of the size"], rows)
}

/// For figures that are named `row: column`.
fn side_by_side(report: &Report, kind: &str) -> String {
    let figures: Vec<&Figure> = report.scale.iter().filter(|it| kind_of(it) == kind).collect();
    let (mut subjects, mut columns) = (Vec::new(), Vec::new());
    for (subject, column) in figures.iter().filter_map(|figure| figure.name.split_once(": ")) {
        if !subjects.contains(&subject) {
            subjects.push(subject);
        }
        if !columns.contains(&column) {
            columns.push(column);
        }
    }
    let rows = subjects.iter().map(|subject| {
        let at = |column: &&str| {
            figures.iter().find(|figure| figure.name == format!("{subject}: {column}"))
        };
        let mut row = vec![(*subject).to_owned()];
        row.extend(columns.iter().map(|it| at(it).map(|it| number(it.value)).unwrap_or_default()));
        row.push(columns.iter().filter_map(at).map(|figure| target_of(figure)).collect());
        row
    });
    table(&[&["case"], &columns[..], &["target"]].concat(), rows)
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;
    use crate::case;
    use crate::results::chart::chart;

    fn read(file: &str) -> String {
        std::fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(file))
            .unwrap()
    }

    fn recorded() -> Report {
        serde_json::from_str(&read("docs/performance.json")).unwrap()
    }

    #[test]
    fn the_manual_has_the_figures_of_the_recorded_run() {
        const REMEDY: &str = "is out of date; run `make tables`";
        for file in ["README.md", "docs/performance.md"] {
            assert!(fill(&read(file), &recorded()).unwrap() == read(file), "{file} {REMEDY}");
        }
        assert!(chart(&recorded()) == read("docs/performance.svg"), "the chart {REMEDY}");
    }

    #[test]
    fn each_case_of_the_headline_is_measured() {
        for (name, _) in HEADLINE {
            assert!(case::all().iter().any(|case| case.name() == name), "{name}");
        }
    }

    #[test]
    fn each_figure_is_in_one_table_and_a_missed_target_is_marked() {
        let of = |trial: &str, figure| Figure { trial: trial.to_owned(), ..figure };
        let figures = vec![
            of("workers/one", Figure::new("to 1: sent", 1, 20.04, "Mpps")),
            of("workers/one", Figure::new("to 1: gain", 1, 0.9, "x").at_least(1.0)),
            of("scale/flows", Figure::new("memory", 10, 5.0, "MiB")),
            of("scale/flows", Figure::new("memory", 100, 471.2, "MiB").at_most(512.0)),
        ];
        let report = Report { scale: figures, ..recorded() };
        let rows = |table: String| table.lines().skip(2).collect::<String>();
        assert_eq!(rows(scale(&report)), "| memory | 100 | 471 MiB | ≤ 512 | 5 |");
        assert_eq!(
            rows(side_by_side(&report, "workers")),
            "| to 1 | 20.0 | 0.90 | ≥ 1, **missed** |"
        );
    }
}
