//! Packing Group Records into reports of a limited size (section 4.2.17).

use std::collections::VecDeque;

use wire::ip::Family;
use wire::membership::{Message, Record, RecordType};

#[derive(Debug)]
pub(super) struct Reports {
    /// The room for records in one report.
    room: usize,
    /// How much of it the last message uses, if that is a report.
    used: usize,
    messages: VecDeque<Message>,
}

impl Reports {
    /// `max_size` is that of a report without its IP header.
    pub fn new(max_size: usize) -> Self {
        Self { room: max_size - Message::REPORT_HEADER_LEN, used: 0, messages: VecDeque::new() }
    }

    /// Another for reports of the same size.
    pub fn empty(&self) -> Self {
        Self { room: self.room, used: 0, messages: VecDeque::new() }
    }

    pub fn push(&mut self, mut record: Record) {
        let family = Family::of(record.group);
        let most = (self.room - Record::size(family, 0)) / family.address_len();
        // Two parts of an exclude list would replace each other, so it is cut, always alike.
        if matches!(record.kind, RecordType::IsExclude | RecordType::ToExclude) {
            record.sources.truncate(most);
        }
        if record.sources.len() <= most {
            return self.push_whole(family, record);
        }
        for sources in record.sources.chunks(most) {
            self.push_whole(family, Record { sources: sources.to_vec(), ..record });
        }
    }

    fn push_whole(&mut self, family: Family, record: Record) {
        let size = Record::size(family, record.sources.len());
        match self.messages.back_mut() {
            Some(Message::Report(records)) if self.used + size <= self.room => {
                records.push(record);
                self.used += size;
            }
            _ => {
                self.messages.push_back(Message::Report(vec![record]));
                self.used = size;
            }
        }
    }

    pub fn push_older(&mut self, message: Message) {
        self.messages.push_back(message);
    }

    pub fn pop(&mut self) -> Option<Message> {
        self.messages.pop_front()
    }
}
