//! The messages of one direction of a connection, and how they are cut into segments.
//!
//! Segments carry no bytes, so a message stays here until the receiver has all its segments and collects it.

use std::collections::VecDeque;

use crate::net::event::Class;

struct Framed<M> {
    message: M,
    unsent: u64,
    /// The latest segment with some of it.
    last_segment: u32,
    class: Class,
    is_begun: bool,
}

pub(super) struct Outbox<M> {
    messages: VecDeque<Framed<M>>,
    /// How many of them have been wholly sent.
    sent: usize,
    unsent_bytes: u64,
}

impl<M> Outbox<M> {
    pub(super) fn new() -> Self {
        Self { messages: VecDeque::new(), sent: 0, unsent_bytes: 0 }
    }

    pub(super) fn push(&mut self, bytes: u64, class: Class, message: M) {
        if self.messages.capacity() == 0 {
            self.messages.reserve_exact(1);
        }
        self.messages.push_back(Framed { message, unsent: bytes, last_segment: 0, class, is_begun: false });
        self.unsent_bytes += bytes;
    }

    pub(super) fn unsent_bytes(&self) -> u64 {
        self.unsent_bytes
    }

    /// Puts the next `length` bytes in `segment`, which is data if any of them is.
    pub(super) fn cut(&mut self, segment: u32, length: u16) -> Class {
        let mut room = u64::from(length);
        let mut class = Class::Control;
        self.unsent_bytes -= room;
        while room > 0 {
            let framed = &mut self.messages[self.sent];
            let part = room.min(framed.unsent);
            framed.unsent -= part;
            framed.last_segment = segment;
            framed.is_begun = true;
            room -= part;
            self.sent += usize::from(framed.unsent == 0);
            if framed.class == Class::Data {
                class = Class::Data;
            }
        }
        class
    }

    /// Takes the first message, if it lies wholly before `segment`.
    pub(super) fn collect(&mut self, segment: u32) -> Option<M> {
        if self.sent == 0 || self.messages[0].last_segment >= segment {
            return None;
        }
        self.sent -= 1;
        let first = self.messages.pop_front();
        if self.messages.is_empty() {
            // Most connections are idle most of the time.
            self.messages = VecDeque::new();
        }
        first.map(|framed| framed.message)
    }

    /// The messages that the receiver has yet to collect.
    pub(super) fn messages(&self) -> impl Iterator<Item = &M> {
        self.messages.iter().map(|framed| &framed.message)
    }

    pub(super) fn into_messages(self) -> impl Iterator<Item = M> {
        self.messages.into_iter().map(|framed| framed.message)
    }

    pub(super) fn retain_unsent(&mut self, mut keep: impl FnMut(&M) -> bool) {
        let mut kept = self.sent;
        for at in self.sent..self.messages.len() {
            let framed = &self.messages[at];
            if framed.is_begun || keep(&framed.message) {
                self.messages.swap(kept, at);
                kept += 1;
            } else {
                self.unsent_bytes -= framed.unsent;
            }
        }
        self.messages.truncate(kept);
    }
}
