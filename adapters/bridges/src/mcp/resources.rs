//! The `sep://` resources, and the one prompt.

use rmcp::ErrorData;
use rmcp::model::{
    GetPromptResult, JsonObject, Prompt, PromptArgument, PromptMessage, ReadResourceResult, Resource,
    ResourceContents, ResourceTemplate, Role,
};
use sep_events::id::OfferingId;
use serde_json::json;

use super::backend::{Backend, Operation};

const JSON: &str = "application/json";
const PROMPT: &str = "propose_exchange";

pub(super) fn templates() -> Vec<ResourceTemplate> {
    let template = |(kind, description): (&str, &str)| {
        ResourceTemplate::new(format!("sep://{kind}/{{{kind}_id}}"), kind)
            .with_description(description)
            .with_mime_type(JSON)
    };
    let kinds = [
        ("offering", "An offering, with the capacity that is left"),
        ("need", "A need, and whether a chain would meet it"),
        ("chain", "One of your chains"),
        ("participant", "A business, with its track record"),
    ];
    kinds.map(template).into()
}

pub(super) fn of_offering(id: &OfferingId) -> Resource {
    Resource::new(format!("sep://offering/{id}"), id.as_str()).with_mime_type(JSON)
}

pub(super) async fn read(backend: &Backend, uri: &str) -> Result<ReadResourceResult, ErrorData> {
    let unknown = || ErrorData::resource_not_found("there is no such resource", Some(json!({"uri": uri})));
    let named = || {
        let (kind, id) = uri.strip_prefix("sep://")?.split_once('/')?;
        // Expanding a URI template percent-encodes the colons in an id.
        let id = percent_encoding::percent_decode_str(id).decode_utf8_lossy();
        match kind {
            "offering" => id.parse().map(Operation::Offering).ok(),
            "need" => id.parse().map(Operation::Need).ok(),
            "chain" => id.parse().map(Operation::Chain).ok(),
            "participant" => id.parse().map(Operation::Participant).ok(),
            _ => None,
        }
    };
    match backend.perform(named().ok_or_else(unknown)?).await {
        Ok(data) => Ok(ReadResourceResult::new(vec![
            ResourceContents::text(super::as_data(&data).to_string(), uri).with_mime_type(JSON),
        ])),
        Err(error) if matches!(&*error.error, "not_found" | "invalid_chain_id") => Err(unknown()),
        Err(error) => Err(error.into()),
    }
}

pub(super) fn prompt() -> Prompt {
    let arguments = [("need", "What your business needs"), ("offer", "The spare capacity that it has")];
    let arguments =
        arguments.map(|(name, description)| PromptArgument::new(name).with_description(description));
    Prompt::new(PROMPT, Some("Help draft a surplus exchange proposal"), Some(arguments.into()))
}

/// Fills in the prompt. The arguments can go into its text because they are the user's own words.
pub(super) fn filled_prompt(name: &str, arguments: &JsonObject) -> Result<GetPromptResult, ErrorData> {
    if name != PROMPT {
        return Err(ErrorData::invalid_params("there is no such prompt", None));
    }
    let [need, offer] = ["need", "offer"]
        .map(|name| arguments.get(name).and_then(|text| text.as_str()).unwrap_or("(ask me)"));
    let text = format!(
        "Help me trade spare capacity.\nWe need: {need}\nWe can give: {offer}\n\n\
         Look for a match with sep_discover_offerings. Draft our offering and our request and show them to me, and then register \
         them with sep_register_offering and sep_request_capability. When sep_view_proposals has a chain, tell me what we would \
         give, get and pay, and by when. Confirm nothing until I agree."
    );
    Ok(GetPromptResult::new(vec![PromptMessage::new_text(Role::User, text)]))
}
