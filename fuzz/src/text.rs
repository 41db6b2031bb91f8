//! The values that people type, which read back as they are printed, and HTTP requests.

use std::fmt::{Debug, Display};
use std::str::FromStr;

use config::{Interval, PciAddress};
use wire::bgp::evpn::{Esi, RouteDistinguisher, RouteTarget};
use wire::bier::BfrIds;
use wire::ethernet::MacAddr;

pub fn seeds() -> Vec<Vec<u8>> {
    let values = "2 - 40,77|02-00-5E-00-53-01|0200.5e00.5301|65000L:100|192.0.2.1:7|70000:1|\
                  00:11:22:33:44:55:66:77:88:99|3B:00.0|0000:3b:00.0|2m 5s|\
                  GET /metrics?x HTTP/1.1\r\nHost: a\r\n\r\n";
    values.split('|').map(Vec::from).collect()
}

fn reads_back<T: FromStr + Display + Debug + PartialEq>(text: &str) -> bool {
    let value = text.parse::<T>().ok();
    value.is_some_and(|value| {
        assert_eq!(value.to_string().parse().ok(), Some(value));
        true
    })
}

pub fn trial(input: &[u8]) -> bool {
    let kinds = [
        reads_back::<BfrIds>,
        reads_back::<MacAddr>,
        reads_back::<RouteTarget>,
        reads_back::<RouteDistinguisher>,
        reads_back::<Esi>,
        reads_back::<PciAddress>,
        reads_back::<Interval>,
    ];
    let request = matches!(bierd::read_http_request(&mut &*input), Ok(Some(_)));
    let text = String::from_utf8_lossy(input);
    kinds.iter().fold(request, |any, kind| kind(&text) | any)
}
