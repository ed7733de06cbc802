//! What A2A requires of a message before it is acted on.

use a2a::{A2AError, Message, Part, PartContent, error_code};

use super::task::TaskId;

/// Refuses a part that the exchange would not read, since its sender may rely on it.
pub(super) fn check_media_types(message: &Message) -> Result<(), A2AError> {
    let is_read = |part: &Part| {
        let kind =
            part.media_type.as_deref().unwrap_or_default().split(';').next().unwrap_or_default().trim();
        matches!(part.content, PartContent::Text(_) | PartContent::Data(_))
            && ["", "text/plain", "application/json"].iter().any(|known| kind.eq_ignore_ascii_case(known))
    };
    if message.parts.iter().all(is_read) {
        return Ok(());
    }
    Err(A2AError::new(
        error_code::CONTENT_TYPE_NOT_SUPPORTED,
        "a part must be text/plain or application/json, and no file",
    ))
}

/// Refuses a `contextId` that is not the task's. A task's context follows from its id, so it cannot have a caller's own.
pub(super) fn check_context(message: &Message, task: &TaskId) -> Result<(), A2AError> {
    match message.context_id.as_deref() {
        Some(given) if !given.is_empty() && given != task.context_id() => Err(A2AError::invalid_params(
            "contextId: it is not this task's; leave it out, and the answer gives it",
        )),
        _ => Ok(()),
    }
}
