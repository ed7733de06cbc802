//! Routes that store texts outside the log, and that erase them.

use axum::Json;
use axum::extract::State;
use axum::response::NoContent;
use schemars::JsonSchema;
use sep_events::id::{ChainId, ParticipantId};
use sep_events::prose::{SaltedText, TextReference};
use sep_events::refusal::{Code, Refusal};
use sep_gateway::{ErasureOrder, ErasureProgress, ErasureSubject, Erasures, Keeping, Texts};
use sep_projections::Page;
use serde::{Deserialize, Serialize};

use crate::app::Service;
use crate::extract::{Caller, Fields, HttpMode, Id};
use crate::response::{ApiResult, Created};

#[derive(Deserialize, JsonSchema)]
pub(super) struct NewTexts {
    /// Up to 200 texts, each of up to 66,000 characters.
    texts: Vec<String>,
}

#[derive(Serialize, JsonSchema)]
pub(super) struct StoredText {
    /// Put this in the message, in place of the text. Check first that it is the hash of the salt and your text.
    reference: TextReference,
    salt: String,
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct KeepingQuery {
    /// If true, each description is stored outside the log, where it can be erased.
    #[serde(default)]
    erasable: bool,
}

impl From<KeepingQuery> for Keeping {
    fn from(query: KeepingQuery) -> Self {
        if query.erasable { Self::Erasable } else { Self::Inline }
    }
}

/// What to erase. Give exactly one of the two.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "ErasureSubject")]
pub(super) struct Subject {
    /// Everyone's texts, deliverables and notes in this chain.
    chain_id: Option<ChainId>,
    /// All that this suspended participant has stored, in every chain and outside them.
    participant_id: Option<ParticipantId>,
}

impl TryFrom<Subject> for ErasureSubject {
    type Error = Refusal;

    fn try_from(subject: Subject) -> Result<Self, Refusal> {
        match (subject.chain_id, subject.participant_id) {
            (Some(id), None) => Ok(Self::Chain(id)),
            (None, Some(id)) => Ok(Self::Participant(id)),
            _ => Err(Code::InvalidFormat.because("chain_id, participant_id: give exactly one of them")),
        }
    }
}

pub(super) async fn store_texts(
    State(service): Service<Texts>,
    Caller(caller): Caller,
    HttpMode(mode): HttpMode,
    Id(chain): Id<ChainId>,
    Fields(NewTexts { texts }): Fields<NewTexts>,
) -> ApiResult<Created<Page<StoredText>>> {
    let stored = |text: SaltedText| StoredText { reference: text.reference(), salt: text.salt };
    let items = service.store(&caller, &chain, texts, mode).await?.into_iter().map(stored).collect();
    Ok(Created(Page { items, next: None }))
}

pub(super) async fn order(
    State(erasures): Service<Erasures>,
    Caller(operator): Caller,
    HttpMode(mode): HttpMode,
    Fields(subject): Fields<Subject>,
) -> ApiResult<Json<ErasureProgress>> {
    Ok(Json(erasures.order(&operator, &subject.try_into()?, mode).await?))
}

pub(super) async fn cancel(
    State(erasures): Service<Erasures>,
    Caller(operator): Caller,
    HttpMode(mode): HttpMode,
    Fields(subject): Fields<Subject>,
) -> ApiResult<NoContent> {
    erasures.cancel(&operator, &subject.try_into()?, mode).await?;
    Ok(NoContent)
}

pub(super) async fn waiting(
    State(erasures): Service<Erasures>,
    Caller(viewer): Caller,
) -> ApiResult<Json<Page<ErasureOrder>>> {
    Ok(Json(Page { items: erasures.waiting(&viewer).await?, next: None }))
}
