//! The messages that travel with a segment.
//!
//! A message goes with the segment that holds its last byte. It cannot be copied, but its segment may be sent several times. So
//! all copies of a segment share one bundle with the sender, which keeps it until it is acknowledged. The receiver takes the
//! messages out once all that comes before them has arrived. Whoever lets go of a bundle last finds the messages that never did.

use std::cell::RefCell;
use std::rc::Rc;

use rustc_hash::FxHashSet;
use smallvec::SmallVec;

/// Most segments end one message or none.
pub(in crate::net) type Messages<M> = SmallVec<[M; 1]>;

pub(in crate::net) struct Bundle<M>(Rc<RefCell<Messages<M>>>);

impl<M> Clone for Bundle<M> {
    fn clone(&self) -> Self {
        Self(Rc::clone(&self.0))
    }
}

impl<M> Bundle<M> {
    pub(super) fn new(messages: Messages<M>) -> Self {
        Self(Rc::new(RefCell::new(messages)))
    }

    /// Takes the messages out. A second copy of the segment finds none.
    pub(super) fn unpack(self) -> Messages<M> {
        self.0.take()
    }

    /// Lets go of the bundle. If nobody else holds it, this returns its messages, which can then never arrive.
    #[must_use]
    pub(in crate::net) fn release(self) -> Messages<M> {
        Rc::into_inner(self.0).map(RefCell::into_inner).unwrap_or_default()
    }
}

/// Lets a count of the messages under way see each bundle once, however many hold it.
#[derive(Default)]
pub(in crate::net) struct VisitedBundles(FxHashSet<usize>);

impl VisitedBundles {
    pub(in crate::net) fn visit<M>(&mut self, bundle: &Bundle<M>, mut visit: impl FnMut(&M)) {
        let is_new = self.0.insert(Rc::as_ptr(&bundle.0).addr());
        if is_new {
            for message in bundle.0.borrow().iter() {
                visit(message);
            }
        }
    }
}
