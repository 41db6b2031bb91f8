//! The answer in one line: a flow arrives, or this is the first thing that is wrong.

use std::fmt::Display;

use super::question::Question;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    Arriving,
    /// The tables would forward it, and the packets were not watched.
    Unwatched,
    NoJoin,
    WrongSource,
    Refused,
    Standby,
    NoLink,
    NoPath,
    Dropped,
    DuplicateBfrId,
    BmldGroupsDiffer,
    /// No BMLD instance asks for it, or the ingress has not got the join.
    NotSignalled,
    /// A router that may be its ingress does not answer.
    Unanswered,
    /// Its sender is on a LAN of this router, and no packet comes.
    SilentSender,
    /// All is well here, and no packet comes from the core.
    NothingArrives,
}

#[derive(Debug)]
pub struct Verdict {
    pub cause: Cause,
    /// A short sentence, which leaves room on its line for the command.
    pub summary: String,
    /// Further sentences, with the addresses and the remedy.
    pub details: Vec<String>,
    pub next: Option<Step>,
}

/// The command that finds out more.
#[derive(Debug)]
pub struct Step {
    /// Where to run it, if not here: a router's name, or words that say which.
    pub router: Option<String>,
    pub command: String,
}

impl Verdict {
    pub(super) fn new(cause: Cause, summary: impl Into<String>) -> Self {
        Self { cause, summary: summary.into(), details: Vec::new(), next: None }
    }

    pub(super) fn because(self, sentence: impl Into<String>) -> Self {
        self.noting([sentence.into()])
    }

    pub(super) fn noting(mut self, sentences: impl IntoIterator<Item = String>) -> Self {
        self.details.extend(sentences);
        self
    }

    /// Sends the reader to another command of this router.
    pub(super) fn then(self, arguments: impl Display) -> Self {
        Self { next: Some(Step { router: None, command: format!("bierd {arguments}") }), ..self }
    }

    /// Sends the reader to another router, with the same question.
    pub(super) fn then_ask(self, router: impl Display, flow: Question) -> Self {
        let source = flow.source.map(|source| format!("{source} ")).unwrap_or_default();
        let command = format!("bierd explain {source}{}", flow.group);
        Self { next: Some(Step { router: Some(router.to_string()), command }), ..self }
    }
}

/// The first few of `items`, with commas.
pub(super) fn some_of(items: impl IntoIterator<Item = impl Display>) -> String {
    const MOST: usize = 8;
    let mut items = items.into_iter();
    let named = Vec::from_iter(items.by_ref().take(MOST).map(|item| item.to_string())).join(", ");
    match items.count() {
        0 => named,
        more => format!("{named} and {more} more"),
    }
}
