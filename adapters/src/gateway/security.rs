//! What goes into the security log, and who may read it.

use sep_engine::writer::Failure;
use sep_events::authority::{Authority, Scope};
use sep_events::refusal::{Code, Refusal};
use sep_projections::{Page, Paging};
use serde_json::{Map, Value, json};

use super::{Call, Gateway, Mode};
use crate::security::{Entry, Filter, Item, Kind};

impl Gateway {
    /// An admin sees what concerns its own participant's agents.
    pub(crate) async fn security_log(
        &self,
        viewer: &Authority,
        mut filter: Filter,
        paging: Paging,
    ) -> Result<Page<Item>, Failure> {
        viewer.require_any(&[Scope::Audit, Scope::Operate, Scope::Admin])?;
        if !viewer.oversees()
            && filter.participant_id.get_or_insert_with(|| viewer.participant().clone())
                != viewer.participant()
        {
            return Err(Code::InsufficientScope.because("participant_id: an admin sees only its own").into());
        }
        let keys = self.engine.inspect(|state| state.keys().clone());
        Ok(self.security.search(&filter, paging, &keys).await?)
    }

    pub(crate) fn record_allowed(&self, call: &Call, caller: &Authority) {
        let details = json!({"operation": call.operation(), "dry_run": call.mode == Ok(Mode::DryRun)});
        self.security.record(Entry::new(Kind::RequestAllowed, call.peer.address, details).by(caller));
    }

    pub(crate) fn record_refusal(
        &self,
        call: &Call,
        caller: Option<&Authority>,
        refusal: &Refusal,
        mut details: Map<String, Value>,
    ) {
        // After the field's name, an error of format quotes what was sent.
        let quotes_from =
            refusal.reason.find([':', '`', '"']).filter(|_| refusal.code == Code::InvalidFormat);
        let reason = quotes_from.and_then(|end| refusal.reason.get(..end)).unwrap_or(&refusal.reason);
        details.extend([
            ("operation".to_owned(), json!(call.operation())),
            ("error".to_owned(), json!(refusal.code.wire().error)),
            ("reason".to_owned(), json!(sep_events::text::shorten(reason, 300))),
        ]);
        let entry = Entry::new(Kind::RequestRefused, call.peer.address, details.into());
        self.security.record(caller.into_iter().fold(entry, Entry::by));
    }
}
