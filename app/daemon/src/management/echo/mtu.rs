//! Finding the longest payload that reaches a hop. What a router says of its link is only a bound:
//! the far end, or a switch in between, may take less.

use std::time::Instant;

use anyhow::Result;
use wire::echo::{Header, Request, Timestamp};

use super::session::Session;

/// How many sizes are tried at once, since each that is too long costs a whole timeout.
const SIZES: u16 = 24;

/// The longest payload, up to `bound`, that the hop at `ttl` answers. `None` if it answers no
/// padded request, as a router of another make may not.
pub fn find(
    session: &mut Session<'_>,
    request: &Request,
    ttl: u8,
    bound: u16,
) -> Result<Option<u16>> {
    if session.ask(request, ttl, bound)?.is_some() {
        return Ok(Some(bound));
    }
    // The least padding that there is.
    let plain = request.emit(&Header::request(0, 0, Timestamp::default()), 0).len() as u16;
    let (mut least, mut most, mut longest) = (plain + 4, bound, None);
    while least <= most {
        let step = (most - least) / SIZES + 1;
        let sizes: Vec<u16> = (least..=most).step_by(step.into()).collect();
        let Some(size) = longest_answered(session, request, ttl, &sizes)? else { break };
        (longest, least, most) = (Some(size), size + 1, most.min(size + step - 1));
    }
    Ok(longest)
}

/// `sizes` rise.
fn longest_answered(
    session: &mut Session<'_>,
    request: &Request,
    ttl: u8,
    sizes: &[u16],
) -> Result<Option<u16>> {
    let sent: Vec<u32> =
        sizes.iter().map(|size| session.send(request, ttl, *size)).collect::<Result<_>>()?;
    let (deadline, mut longest) = (Instant::now() + session.timeout, None);
    while longest != sizes.last().copied()
        && let Some(answer) = session.receive(sent[0], deadline)
    {
        longest = longest.max(Some(sizes[(answer.sequence - sent[0]) as usize]));
    }
    Ok(longest)
}
