//! What a person has typed into a form, so that a refusal can give it back.

use maud::{Markup, html};
use sep_events::refusal::{Code, Refusal};
use sep_mail::Address;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

/// The fields that a person does not see.
const HIDDEN: [&str; 6] = ["form_token", "occasion", "action", "edge_id", "terms_hash", "plan_id"];

#[derive(Default, Deserialize)]
#[serde(transparent)]
pub(crate) struct Entered(pub Vec<(String, String)>);

impl Entered {
    pub(crate) fn all<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        let values = self.0.iter().filter(move |(field, _)| field == name).map(|(_, value)| value.trim());
        values.filter(|value| !value.is_empty())
    }

    pub(crate) fn get(&self, name: &str) -> Option<&str> {
        self.0
            .iter()
            .find(|(field, _)| field == name)
            .map(|(_, value)| value.trim())
            .filter(|value| !value.is_empty())
    }

    /// Parses a field, and names it in any refusal.
    pub(crate) fn parsed<T: DeserializeOwned>(&self, name: &str) -> Result<T, Refusal> {
        let text = self
            .get(name)
            .ok_or_else(|| Code::InvalidFormat.because(format_args!("{name}: fill this in")))?;
        T::deserialize(Value::from(text))
            .map_err(|problem| Code::InvalidFormat.because(format_args!("{name}: {problem}")))
    }

    /// Reads an e-mail address that may be left out.
    pub(crate) fn address(&self, name: &str) -> Result<Option<Address>, Refusal> {
        let address = self.get(name).map(str::parse).transpose();
        address.map_err(|refusal: Refusal| refusal.code.because(format_args!("{name}: {refusal}")))
    }

    /// Renders the refusal of a form that is no longer on the page, with its text for the person to copy.
    pub(crate) fn lost(&self, refusal: &Refusal) -> Markup {
        let typed = self
            .0
            .iter()
            .filter(|(name, value)| !HIDDEN.contains(&name.as_str()) && !value.trim().is_empty());
        html! {
            div.notice.bad role="alert" {
                "That was not done: " bdi { (refusal.reason) } "."
                @for (_, value) in typed { blockquote { bdi { (value) } } }
            }
        }
    }
}

/// Renders a refusal. One that starts with the name of a field starts with that field's label instead.
pub(crate) fn notice<'a>(
    refusal: Option<&Refusal>,
    labels: impl IntoIterator<Item = (&'a str, &'a str)>,
) -> Markup {
    let Some(Refusal { reason, .. }) = refusal else { return html! {} };
    let labelled = reason.split_once(": ").and_then(|(path, problem)| {
        let (_, label) = labels
            .into_iter()
            .find(|(name, _)| path.split(['.', ':', '[']).any(|part| part.starts_with(name)))?;
        Some(format!("{label}: {problem}"))
    });
    html! { p.notice.bad role="alert" { bdi { (labelled.as_ref().unwrap_or(reason)) } } }
}
