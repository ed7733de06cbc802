//! Applications that the operator has not registered, and that say for themselves what they are.
//!
//! Nothing is stored for one until a person consents to it, so a stranger can fill no store. With a client ID metadata
//! document, the `client_id` is the URL of the description. With dynamic registration (RFC 7591), the `client_id` holds
//! the description. It needs no signature, because anybody could register the same.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine as _};
use reqwest::header::ACCEPT;
use reqwest::{Method, StatusCode};
use schemars::JsonSchema;
use sep_events::authority::Scope;
use sep_events::enrolment::Application;
use sep_events::id::ApplicationId;
use sep_events::json::{self, Document, typed};
use sep_events::text::{Text, Uri, shorten};
use sep_outbound::{Outbound, cause, read_body};
use serde::{Deserialize, Serialize};
use url::Url;

use crate::denial::Denial;
use crate::redirect::{MAX_REDIRECT_URIS, is_sound};

/// Such an application can trade for a person. It can never approve, manage or oversee.
pub const SCOPES: [Scope; 6] = [
    Scope::Discover,
    Scope::ReceiveProposals,
    Scope::Propose,
    Scope::Confirm,
    Scope::Execute,
    Scope::Dispute,
];

const DYNAMIC: &str = "dynamic.";
/// A `client_id` travels in URLs.
const MAX_ID_BYTES: usize = 2048;
const MAX_DOCUMENT_BYTES: usize = 8 << 10;
const MAX_NAME_CHARS: usize = 80;

/// What an application says of itself. Any other field of RFC 7591 is ignored.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct Description {
    #[serde(default)]
    pub client_name: Option<String>,
    pub redirect_uris: Vec<String>,
}

#[derive(Deserialize)]
struct MetadataDocument {
    client_id: String,
    token_endpoint_auth_method: Option<String>,
    #[serde(default)]
    token_endpoint_auth_methods_supported: Vec<String>,
    #[serde(flatten)]
    description: Description,
}

impl Description {
    /// Returns the `client_id`, and the description as it was accepted.
    pub fn register(self) -> Result<(String, Self), Denial> {
        let accepted = self.accepted().map_err(|problem| Denial::new("invalid_redirect_uri", problem))?;
        let client_id = format!("{DYNAMIC}{}", sep_jose::base64(json::to_value(&accepted).to_string()));
        if client_id.len() > MAX_ID_BYTES {
            return Err(Denial::new(
                "invalid_client_metadata",
                format_args!("redirect_uris: they must fit in a client_id of {MAX_ID_BYTES} bytes"),
            ));
        }
        Ok((client_id, accepted))
    }

    /// Keeps only the redirect URIs that are safe, since an application may list others for other servers.
    fn accepted(mut self) -> Result<Self, String> {
        self.redirect_uris.retain(|uri| is_sound(uri) && uri.parse::<Uri>().is_ok());
        if !(1..=MAX_REDIRECT_URIS).contains(&self.redirect_uris.len()) {
            return Err(format!(
                "redirect_uris: expected 1 to {MAX_REDIRECT_URIS} that are https or on loopback, with no user or fragment"
            ));
        }
        let name: String = self.client_name.unwrap_or_default().chars().filter(|c| is_visible(*c)).collect();
        let name = Some(name.trim()).filter(|name| !name.is_empty()).unwrap_or("An unnamed application");
        Ok(Self { client_name: Some(shorten(name, MAX_NAME_CHARS).into_owned()), ..self })
    }

    fn into_application(self, client_id: &str) -> Result<Application, String> {
        let Self { client_name, redirect_uris } = self.accepted()?;
        Ok(Application {
            client_id: ApplicationId::self_described(client_id),
            name: Text::shortened(&client_name.unwrap_or_default()),
            scopes: SCOPES.into(),
            redirect_uris: redirect_uris.iter().filter_map(|uri| uri.parse().ok()).collect(),
        })
    }
}

/// A name must not be able to reorder the words around it.
fn is_visible(c: char) -> bool {
    !c.is_control() && !matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Returns the URL of the application's metadata document, if that is what `client_id` is.
pub fn document_url(client_id: &str) -> Option<Url> {
    Url::parse(client_id).ok().filter(|url| matches!(url.scheme(), "https" | "http"))
}

/// Returns the id under which the log knows the application, if `client_id` has either form.
pub(crate) fn id_of(client_id: &str) -> Option<ApplicationId> {
    (client_id.starts_with(DYNAMIC) || document_url(client_id).is_some())
        .then(|| ApplicationId::self_described(client_id))
}

/// Reads the application's description. A document is fetched anew each time, so a change to it holds at once.
pub(crate) async fn describe(outbound: &Outbound, client_id: &str) -> Result<Application, Denial> {
    let description = match document_url(client_id) {
        Some(url) => fetch(outbound, client_id, &url).await,
        None => decode(client_id).ok_or_else(|| "it is not one that this exchange gave out".to_owned()),
    };
    description
        .and_then(|description| description.into_application(client_id))
        .map_err(|problem| Denial::new("invalid_client", format_args!("client_id: {problem}")))
}

fn decode(client_id: &str) -> Option<Description> {
    let encoded = client_id.strip_prefix(DYNAMIC).filter(|_| client_id.len() <= MAX_ID_BYTES)?;
    serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(encoded).ok()?).ok()
}

async fn fetch(outbound: &Outbound, client_id: &str, url: &Url) -> Result<Description, String> {
    // Parsing removes dot segments, so a URL that had any is no longer the same.
    let is_plain =
        url.as_str() == client_id && url.fragment().is_none() && url.authority().find('@').is_none();
    if !is_plain || url.path() == "/" {
        return Err("expected a URL with a path, and with no user, fragment or dot segment".to_owned());
    }
    let fetching = async {
        let request = outbound.request(Method::GET, client_id)?.header(ACCEPT, "application/json");
        match request.send().await.map_err(cause)? {
            answer if answer.status() == StatusCode::OK => read_body(answer, MAX_DOCUMENT_BYTES).await,
            answer => Err(format!("its server answered {}", answer.status().as_u16())),
        }
    };
    let body = fetching.await.map_err(|cause| format!("its metadata document cannot be fetched: {cause}"))?;
    read_document(client_id, &body).map_err(|problem| format!("its metadata document is refused: {problem}"))
}

fn read_document(client_id: &str, body: &[u8]) -> Result<Description, String> {
    let document: MetadataDocument = Document::parse(body)
        .and_then(|document| typed(&document.fields))
        .map_err(|problem| problem.to_string())?;
    let is_public = document.token_endpoint_auth_method.is_none_or(|method| method == "none")
        || document.token_endpoint_auth_methods_supported.iter().any(|method| method == "none");
    if document.client_id != client_id {
        Err("client_id: it is not the document's own URL".to_owned())
    } else if is_public {
        Ok(document.description)
    } else {
        Err("token_endpoint_auth_method: only none is supported".to_owned())
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    const URL: &str = "https://assistant.example/client.json";

    fn register(description: Value) -> Result<(String, Description), Denial> {
        serde_json::from_value::<Description>(description).unwrap().register()
    }

    #[tokio::test]
    async fn an_id_gives_back_the_safe_part_of_what_was_registered() {
        let uris = ["editor://back", "http://assistant.example/", "http://localhost:1/back"];
        let (id, _) = register(json!({"client_name": " A\u{202e}\nB ", "redirect_uris": uris})).unwrap();
        let application = describe(&Outbound::new(false), &id).await.unwrap();
        assert_eq!(json!([application.name, application.redirect_uris]), json!(["AB", [uris[2]]]));
        assert!(application.client_id.is_self_described());
    }

    #[tokio::test]
    async fn a_made_up_id_is_held_to_the_same_rules_as_a_registration() {
        let long = format!("https://assistant.example/{}", "x".repeat(MAX_ID_BYTES));
        for uris in [json!([]), json!(["javascript:alert(1)"]), json!([long]), json!(vec![URL; 21])] {
            let description = json!({"redirect_uris": uris});
            let made_up = format!("{DYNAMIC}{}", sep_jose::base64(description.to_string()));
            assert!(describe(&Outbound::new(false), &made_up).await.is_err(), "{uris}");
            assert!(register(description).is_err(), "{uris}");
        }
    }

    #[test]
    fn a_document_must_name_itself_and_need_no_secret() {
        let read = |more: Value| {
            let mut document = json!({"client_id": URL, "redirect_uris": [URL], "logo_uri": "ignored"});
            document.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
            read_document(URL, document.to_string().as_bytes()).map(drop)
        };
        let method = "token_endpoint_auth_method";
        assert_eq!(read(json!({})), Ok(()));
        assert_eq!(
            read(json!({method: "private_key_jwt", "token_endpoint_auth_methods_supported": ["none"]})),
            Ok(())
        );
        assert!(read(json!({method: "private_key_jwt"})).unwrap_err().starts_with(method));
        assert!(
            read(json!({"client_id": "https://other.example/client.json"})).unwrap_err().contains("own URL")
        );
    }
}
