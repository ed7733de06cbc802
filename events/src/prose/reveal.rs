//! Putting stored texts back in place of their references.

use std::collections::HashMap;
use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use super::{TextReference, prose_fields};
use crate::event::{ChainFact, CompensationFact, Event, Fact, LifecycleFact};
use crate::id::{ChainId, ParticipantId};
use crate::listing::{Booking, Need, Offering, Whole};
use crate::terms::{Condition, Terms};
use crate::text::Text;

/// Where a text was written. A reference is looked up only there, so copying one elsewhere reveals nothing.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Context {
    Chain(ChainId),
    Listings(ParticipantId),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Quote {
    pub context: Context,
    pub reference: TextReference,
}

/// The texts that a document quotes. The first pass over the document only notes its references. The caller then
/// fetches their texts, and a second pass puts them in place.
#[derive(Debug, Default)]
pub struct Lookup(HashMap<Quote, Option<String>>);

/// A document that may quote stored texts.
pub trait Reveal {
    fn reveal(&mut self, texts: &mut Lookup);
}

/// A listing, whose description may be a reference.
pub trait Described: DeserializeOwned {
    fn owner(&self) -> &ParticipantId;
}

impl Lookup {
    /// Returns the references that have been met, and have no text yet.
    pub fn wanted(&self) -> Vec<Quote> {
        self.0.iter().filter(|(_, text)| text.is_none()).map(|(quote, _)| quote.clone()).collect()
    }

    pub fn supply(&mut self, quote: Quote, text: String) {
        self.0.insert(quote, Some(text));
    }

    fn find(&mut self, context: impl FnOnce() -> Context, field: &str) -> Option<&str> {
        let reference = TextReference::in_text(field)?;
        self.0.entry(Quote { context: context(), reference }).or_default().as_deref()
    }

    /// Returns the text for a field that was written in `chain`, if it is a reference whose text has been supplied.
    pub fn said_in(&mut self, chain: &ChainId, field: &str) -> Option<&str> {
        self.find(|| Context::Chain(chain.clone()), field)
    }

    pub fn in_field(&mut self, chain: &ChainId, field: &mut String) {
        if let Some(text) = self.said_in(chain, field) {
            text.clone_into(field);
        }
    }

    pub fn in_message(&mut self, chain: &ChainId, message: &mut Map<String, Value>) {
        for field in prose_fields(message) {
            self.in_field(chain, field);
        }
    }

    pub fn in_conditions(&mut self, chain: &ChainId, conditions: &mut Arc<Vec<Condition>>) {
        for condition in Arc::make_mut(conditions) {
            if let Some(text) = self.said_in(chain, condition.text.as_str()) {
                condition.text = Text::shortened(text);
            }
        }
    }

    /// Notes what `event` quotes, in its message and in the offerings that its terms have copied.
    pub fn note_event(&mut self, event: &Event) {
        let Fact::Chain(chain, fact) = &event.fact else { return };
        if let Some(Ok(mut message)) = event.cause.evidence().map(|evidence| evidence.message.read()) {
            self.in_message(chain, &mut message);
        }
        match fact {
            ChainFact::Lifecycle(
                LifecycleFact::Proposed { terms, .. } | LifecycleFact::Revised { terms, .. },
            ) => {
                Arc::clone(terms).reveal(self);
            }
            ChainFact::Compensation(CompensationFact::Proposed(plan)) => plan.terms.clone().reveal(self),
            _ => {}
        }
    }
}

impl Described for Offering {
    fn owner(&self) -> &ParticipantId {
        &self.provider
    }
}

impl Described for Need {
    fn owner(&self) -> &ParticipantId {
        &self.participant
    }
}

impl<T: Described> Reveal for Arc<Whole<T>> {
    fn reveal(&mut self, texts: &mut Lookup) {
        let found = self
            .description()
            .and_then(|field| texts.find(|| Context::Listings(self.owner().clone()), field));
        if let Some(revealed) = found.and_then(|text| self.with_description(text)) {
            *self = Self::new(revealed);
        }
    }
}

impl Reveal for Arc<Booking> {
    fn reveal(&mut self, texts: &mut Lookup) {
        Self::make_mut(self).terms.reveal(texts);
    }
}

impl Reveal for Arc<Terms> {
    fn reveal(&mut self, texts: &mut Lookup) {
        for edge in Self::make_mut(self).edges.iter_mut().filter(|edge| edge.offering.is_some()) {
            Arc::make_mut(edge).offering.reveal(texts);
        }
    }
}

impl<T: Reveal> Reveal for Option<T> {
    fn reveal(&mut self, texts: &mut Lookup) {
        if let Some(document) = self {
            document.reveal(texts);
        }
    }
}

impl<T: Reveal> Reveal for Vec<T> {
    fn reveal(&mut self, texts: &mut Lookup) {
        for document in self {
            document.reveal(texts);
        }
    }
}
