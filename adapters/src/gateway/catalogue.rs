//! Reading and changing what is offered and needed.

use std::sync::Arc;

use sep_engine::search::Search;
use sep_engine::writer::Failure;
use sep_engine::{Listing, Request, warnings};
use sep_events::authority::{Authority, Scope};
use sep_events::id::{NeedId, OfferingId, ParticipantId};
use sep_events::refusal::{Code, Refusal};
use sep_events::time::Timestamp;
use sep_events::warning::Warning;
use sep_projections::catalogue::{Browser, NeedView, OfferingView};
use serde_json::{Value, json};

use super::{Gateway, Mode};

const DIRECTORY_SCOPES: [Scope; 3] = [Scope::Discover, Scope::Audit, Scope::Operate];

/// A listing as it was registered, with any warnings about it.
pub(crate) fn with_warnings(listing: &impl serde::Serialize, warnings: &[Warning]) -> Value {
    let mut answer = json!(listing);
    if let Some(fields) = answer.as_object_mut().filter(|_| !warnings.is_empty()) {
        fields.insert("warnings".to_owned(), json!(warnings));
    }
    answer
}

impl Gateway {
    /// `None` is the public. It looks at a copy of the state, so a long search holds nobody up.
    pub(crate) fn browse<T>(&self, viewer: Option<&Authority>, look: impl FnOnce(Browser<'_>) -> T) -> T {
        let state = self.engine.inspect(Clone::clone);
        look(Browser { state: &state, viewer, now: state.now(Timestamp::now()) })
    }

    /// Without `sep:discover`, an agent searches its own participant's listings alone.
    pub(crate) fn search<T>(
        &self,
        viewer: &Authority,
        search: &Search,
        look: impl FnOnce(Browser<'_>) -> T,
    ) -> Result<T, Refusal> {
        if search.participant.is_none() || search.participant.as_ref() != viewer.member() {
            viewer.require_any(&DIRECTORY_SCOPES)?;
        }
        Ok(tokio::task::block_in_place(|| self.browse(Some(viewer), look)))
    }

    pub(crate) fn offering(&self, viewer: &Authority, id: &OfferingId) -> Result<OfferingView, Refusal> {
        self.browse(Some(viewer), |browser| browser.offering(id))
            .ok_or_else(|| Code::NotFound.because(format_args!("you can see no offering {id}")))
    }

    pub(crate) fn need(&self, viewer: &Authority, id: &NeedId) -> Result<NeedView, Refusal> {
        self.browse(Some(viewer), |browser| browser.need(id))
            .ok_or_else(|| Code::NotFound.because(format_args!("you can see no need {id}")))
    }

    pub(crate) async fn list(
        &self,
        owner: &Arc<Authority>,
        listing: Listing,
        mode: Mode,
    ) -> Result<Vec<Warning>, Failure> {
        let warnings = self.engine.inspect(|state| warnings::of_listing(state, &listing));
        self.request(Arc::clone(owner), Request::List(listing), mode).await?;
        self.catch_up().await.map(|()| warnings)
    }

    pub(crate) async fn participants(
        &self,
        viewer: &Authority,
        paging: sep_projections::Paging,
    ) -> Result<impl serde::Serialize + use<>, Failure> {
        viewer.require_any(&DIRECTORY_SCOPES)?;
        self.read().await?.0.participants(paging).await.map_err(super::failure)
    }

    /// With its track record.
    pub(crate) async fn participant(
        &self,
        viewer: &Authority,
        id: &ParticipantId,
    ) -> Result<sep_projections::views::Profile, Failure> {
        viewer.require_any(&DIRECTORY_SCOPES)?;
        let participant = self.read().await?.0.participant(id).await.map_err(super::failure)?;
        Ok(participant
            .ok_or_else(|| Code::NotFound.because(format_args!("no participant {id} is enrolled")))?)
    }
}
