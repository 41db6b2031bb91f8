//! A bar chart of the cases that have a ratio to aim for or a rate of VPP, as SVG.

use super::report::{Forwarding, Report};

const LEFT: f64 = 170.0;
const WIDTH: f64 = 510.0;
const BAR: f64 = 12.0;
const SERIES: [(&str, &str); 3] =
    [("bierd", "#1f6fb5"), ("testpmd", "#9aa0a6"), ("VPP", "#e08a1e")];

pub fn chart(report: &Report) -> String {
    let is_main = |case: &&Forwarding| case.target.is_some() || case.vpp_mpps.is_some();
    let cases: Vec<_> = report.forwarding.iter().filter(is_main).collect();
    let fastest = cases
        .iter()
        .map(|case| case.bierd_mpps.median.max(case.testpmd_mpps.median))
        .fold(1.0, f64::max);
    let mut body = "<text x=\"10\" y=\"22\" font-size=\"14\">Million packets sent a second, by one core</text>\n".to_owned();
    for (n, (name, colour)) in SERIES.iter().enumerate() {
        let x = 440 + 90 * n;
        body += &format!(
            "<rect x=\"{x}\" y=\"12\" width=\"12\" height=\"12\" fill=\"{colour}\"/><text x=\"{}\" y=\"22\">{name}</text>\n",
            x + 16
        );
    }
    let mut y = 40.0;
    for case in cases {
        let name: String = case.name.chars().filter(|c| !"<&".contains(*c)).collect();
        body += &format!("<text x=\"10\" y=\"{}\">{name}</text>\n", y + BAR - 2.0);
        for (rate, (_, colour)) in
            [Some(case.bierd_mpps), Some(case.testpmd_mpps), case.vpp_mpps].iter().zip(SERIES)
        {
            let Some(rate) = rate.map(|rate| rate.median) else { continue };
            let width = WIDTH * rate / fastest;
            body += &format!(
                "<rect x=\"{LEFT}\" y=\"{y}\" width=\"{width:.0}\" height=\"{BAR}\" fill=\"{colour}\"/>\
                 <text x=\"{:.0}\" y=\"{}\">{rate:.1}</text>\n",
                LEFT + width + 4.0,
                y + BAR - 2.0
            );
            y += BAR + 1.0;
        }
        y += 9.0;
    }
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"730\" height=\"{y}\" font-family=\"sans-serif\" font-size=\"11\">\n\
         <rect width=\"730\" height=\"{y}\" fill=\"white\"/>\n{body}</svg>\n"
    )
}
