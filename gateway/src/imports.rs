//! Loading many participants and listings at once: all of them, or none.

use std::sync::Arc;

use schemars::JsonSchema;
use sep_engine::writer::{Failure, rehearse};
use sep_engine::{Command, Listing, Request, State, warnings};
use sep_events::authority::{Authority, Scope};
use sep_events::enrolment::{Participant, ParticipantChange};
use sep_events::json::typed;
use sep_events::listing::{Capacity, Need, Offering};
use sep_events::refusal::{Code, Refusal};
use sep_events::schemars;
use sep_events::warning::Warning;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::exchange::Exchange;
use crate::mode::Mode;
use crate::texts::{Keeping, Texts};
use crate::throttle::{Meter, Throttle};

/// As many as one append to the log can hold.
const MAX_ITEMS: usize = sep_engine::log::MAX_APPEND_EVENTS;

#[derive(Debug)]
pub struct Imports {
    pub(crate) exchange: Arc<Exchange>,
    pub(crate) texts: Arc<Texts>,
    pub(crate) throttle: Arc<Throttle>,
}

/// Each item is read on its own, so that a malformed one hides no other's problem.
#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Import {
    /// For the operator alone. One that is enrolled already keeps its tier.
    #[schemars(with = "Vec<Participant>")]
    participants: Vec<Map<String, Value>>,
    #[schemars(with = "Vec<Offering>")]
    offerings: Vec<Map<String, Value>>,
    #[schemars(with = "Vec<Need>")]
    needs: Vec<Map<String, Value>>,
}

/// What became of each item, or would, in the order of the request.
#[derive(Debug, Serialize, JsonSchema)]
pub struct Imported {
    participants: Vec<Outcome>,
    offerings: Vec<Outcome>,
    needs: Vec<Outcome>,
}

#[serde_with::skip_serializing_none]
#[derive(Debug, Default, Serialize, JsonSchema)]
#[schemars(rename = "ImportOutcome")]
struct Outcome {
    /// False if the very same is there already.
    is_change: bool,
    /// Why it is refused.
    problem: Option<String>,
    /// The capacity that an offering was understood to have.
    capacity: Option<Capacity>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    warnings: Vec<Warning>,
}

/// Tries each item on a copy of the state, so that later ones see the earlier.
struct Rehearsal<'a> {
    imports: &'a Imports,
    caller: &'a Arc<Authority>,
    state: State,
    changes: Vec<Request>,
    first_refusal: Option<Refusal>,
}

impl Imports {
    /// Says what would become of each item, and changes nothing.
    pub async fn check(
        &self,
        caller: &Arc<Authority>,
        import: &Import,
        keeping: Keeping,
    ) -> Result<Imported, Failure> {
        self.admit(caller, import).await?;
        Ok(self.rehearse(caller, import, keeping, Mode::DryRun).await?.0)
    }

    pub async fn load(
        &self,
        caller: &Arc<Authority>,
        import: &Import,
        keeping: Keeping,
        mode: Mode,
    ) -> Result<Imported, Failure> {
        self.admit(caller, import).await?;
        let (imported, trial) = self.rehearse(caller, import, keeping, Mode::DryRun).await?;
        let mut requests = trial.into_changes()?;
        if mode == Mode::DryRun || requests.is_empty() {
            return Ok(imported);
        }
        // The descriptions are stored only now that the listings are known to be allowed.
        if keeping == Keeping::Erasable {
            requests = self.rehearse(caller, import, keeping, mode).await?.1.into_changes()?;
        }
        self.exchange.engine.submit(Command::Together { authority: Arc::clone(caller), requests }).await?;
        self.exchange.catch_up().await.map(|()| imported)
    }

    async fn admit(&self, caller: &Authority, import: &Import) -> Result<(), Failure> {
        caller.require_any(&[Scope::Confirm, Scope::Admin, Scope::Operate])?;
        self.throttle.spend(Meter::Discovery, caller)?;
        if import.participants.len() + import.offerings.len() + import.needs.len() > MAX_ITEMS {
            return Err(Code::TooLarge.because(format_args!("an import may have {MAX_ITEMS} items")).into());
        }
        self.exchange.catch_up().await
    }

    /// Tries the import on a copy of the state. `mode` says whether erasable descriptions are really stored.
    async fn rehearse<'a>(
        &'a self,
        caller: &'a Arc<Authority>,
        import: &Import,
        keeping: Keeping,
        mode: Mode,
    ) -> Result<(Imported, Rehearsal<'a>), Failure> {
        let (mut offerings, mut needs) = tokio::task::block_in_place(|| {
            (read(&import.offerings, Listing::Offering), read(&import.needs, Listing::Need))
        });
        if keeping == Keeping::Erasable {
            let listings = offerings.iter_mut().chain(&mut needs).flatten().collect();
            self.texts.make_listings_erasable(caller, listings, mode).await?;
        }
        let mut rehearsal = Rehearsal {
            imports: self,
            caller,
            state: self.exchange.state(),
            changes: Vec::new(),
            first_refusal: None,
        };
        let list = |_: &State, listing| Request::List(listing);
        let imported = tokio::task::block_in_place(|| Imported {
            participants: rehearsal.each("participants", read(&import.participants, |new| new), enrolment),
            offerings: rehearsal.each("offerings", offerings, list),
            needs: rehearsal.each("needs", needs, list),
        });
        Ok((imported, rehearsal))
    }
}

fn read<T: DeserializeOwned, U>(
    items: &[Map<String, Value>],
    wrap: impl Fn(T) -> U,
) -> Vec<Result<U, Refusal>> {
    items.iter().map(|item| Ok(wrap(typed(item)?))).collect()
}

fn enrolment(state: &State, new: Participant) -> Request {
    if state.registry().participant(&new.id).is_none() {
        return Request::EnrolParticipant(new);
    }
    let Participant { id, display_name, sectors, regions, .. } = new;
    let change = ParticipantChange {
        display_name: Some(display_name),
        trust_tier: None,
        sectors: Some(sectors),
        regions: Some(regions),
    };
    Request::ChangeParticipant(id, change.into())
}

impl Rehearsal<'_> {
    fn into_changes(self) -> Result<Vec<Request>, Refusal> {
        self.first_refusal.map_or(Ok(self.changes), Err)
    }

    fn each<T>(
        &mut self,
        list: &str,
        items: Vec<Result<T, Refusal>>,
        request: impl Fn(&State, T) -> Request,
    ) -> Vec<Outcome> {
        let outcome = |(index, item): (_, Result<T, _>)| {
            let request = item.map(|item| request(&self.state, item));
            request.and_then(|request| self.one(request)).unwrap_or_else(|refusal| {
                let problem = Some(refusal.reason.clone());
                self.first_refusal
                    .get_or_insert(Refusal { reason: format!("{list}[{index}]: {refusal}"), ..refusal });
                Outcome { problem, ..Outcome::default() }
            })
        };
        items.into_iter().enumerate().map(outcome).collect()
    }

    fn one(&mut self, request: Request) -> Result<Outcome, Refusal> {
        let (Imports { exchange, throttle, .. }, command) =
            (self.imports, Command::request(Arc::clone(self.caller), request.clone()));
        let is_change =
            rehearse(&mut self.state, &command, exchange.engine.real_time(), throttle.limit_scale)?;
        let mut outcome = Outcome { is_change, ..Outcome::default() };
        if let Request::List(listing) = &request {
            outcome.warnings = warnings::of_listing(&self.state, listing);
            if let Listing::Offering(offering) = listing {
                outcome.capacity = Some(self.state.catalogue().capacity(offering));
            }
        }
        self.changes.extend(is_change.then_some(request));
        Ok(outcome)
    }
}
