//! Handing a mail to the operator's SMTP server.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use lettre::message::Mailbox;
use lettre::message::header::{ContentType, HeaderName, HeaderValue};
use lettre::transport::smtp::authentication::Credentials;
use lettre::transport::smtp::client::{Tls, TlsParameters};
use lettre::transport::smtp::extension::ClientId;
use lettre::{AsyncSmtpTransport, AsyncTransport as _, Message, Tokio1Executor};
use percent_encoding::percent_decode_str;
use sep_events::id::MessageId;
use sep_events::refusal::{Code, Refusal};
use url::Url;

use crate::letters::Letter;

/// For one mail, from connecting to the server's last answer.
const TIMEOUT: Duration = Duration::from_secs(15);
/// RFC 5321 allows no longer path.
const MAX_ADDRESS_BYTES: usize = 254;

/// An e-mail address. It has no `Display`, so that it cannot slip into a log.
#[derive(Clone, PartialEq, Eq)]
pub struct Address(lettre::Address);

impl Address {
    pub fn reveal(&self) -> &str {
        self.0.as_ref()
    }
}

impl FromStr for Address {
    type Err = Refusal;

    /// The refusal does not quote the text, because refusals go into the security log.
    fn from_str(text: &str) -> Result<Self, Refusal> {
        // A quoted name could hold a line break, and an IP address in place of the domain could name an inner host.
        let is_plain = |address: &lettre::Address| {
            let has_domain = address
                .domain()
                .rsplit_once('.')
                .is_some_and(|(_, last)| last.starts_with(char::is_alphabetic));
            text.len() <= MAX_ADDRESS_BYTES
                && has_domain
                && address.user().is_ascii()
                && !text.contains(['"', '[', ':'])
        };
        let address = text.parse().ok().filter(is_plain);
        address
            .map(Self)
            .ok_or_else(|| Code::InvalidFormat.because("expected one address, such as sam@example.com"))
    }
}

impl fmt::Debug for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Address(..)")
    }
}

#[derive(Debug, thiserror::Error)]
pub enum SetupError {
    #[error("--smtp: expected smtps://[USER:PASSWORD@]HOST[:PORT], or the same with smtp:// for STARTTLS")]
    Url,
    #[error("--smtp: {0}")]
    Tls(lettre::transport::smtp::Error),
    #[error("--mail-from: expected an address, or a name with the address in angle brackets")]
    Sender,
}

/// Why a mail was not handed over. It never has the server's own words, which often quote the address.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Unsent {
    /// Other mails may still go.
    #[error("the mail server refused it with the code {0}")]
    Refused(String),
    #[error("{0}")]
    Server(String),
}

#[derive(Clone)]
pub struct Smtp {
    transport: AsyncSmtpTransport<Tokio1Executor>,
    from: Mailbox,
}

impl fmt::Debug for Smtp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Smtp(..)")
    }
}

impl Smtp {
    /// An invitation is a credential, so TLS is required unless the server is on a loopback address.
    pub fn new(url: &str, from: &str) -> Result<Self, SetupError> {
        let from: Mailbox = from.parse().map_err(|_| SetupError::Sender)?;
        let url = Url::parse(url).ok().filter(|url| url.path().len() <= 1 && url.query().is_none());
        let url = url.ok_or(SetupError::Url)?;
        let host = url.host_str().ok_or(SetupError::Url)?.trim_matches(['[', ']']);
        let parameters = || TlsParameters::new(host.to_owned()).map_err(SetupError::Tls);
        let (tls, port) = match url.scheme() {
            "smtps" => (Tls::Wrapper(parameters()?), 465),
            "smtp" if host.parse().is_ok_and(|address: std::net::IpAddr| address.is_loopback()) => {
                (Tls::None, 25)
            }
            "smtp" => (Tls::Required(parameters()?), 587),
            _ => return Err(SetupError::Url),
        };
        let mut builder = AsyncSmtpTransport::<Tokio1Executor>::builder_dangerous(host)
            .tls(tls)
            .port(url.port().unwrap_or(port))
            .hello_name(ClientId::Domain(from.email.domain().to_owned()));
        if !url.username().is_empty() {
            let [user, password] = [url.username(), url.password().unwrap_or_default()]
                .map(|text| percent_decode_str(text).decode_utf8_lossy().into_owned());
            builder = builder.credentials(Credentials::new(user, password));
        }
        Ok(Self { transport: builder.build(), from })
    }

    pub(crate) async fn send(&self, to: &Address, letter: Letter) -> Result<(), Unsent> {
        let message = self.message(to, letter).map_err(|problem| Unsent::Server(problem.to_string()))?;
        let late =
            |_| Unsent::Server(format!("the mail server did not answer in {} seconds", TIMEOUT.as_secs()));
        let outcome = tokio::time::timeout(TIMEOUT, self.transport.send(message)).await.map_err(late)?;
        outcome.map(drop).map_err(|error| match error.status().map(|code| code.to_string()) {
            // 421 closes the connection, and 53x and 454 are about our own login.
            Some(code) if code.starts_with("53") || ["421", "454"].contains(&&*code) => {
                Unsent::Server(format!("the mail server turned the exchange away with the code {code}"))
            }
            Some(code) => Unsent::Refused(code),
            None if error.is_response() => Unsent::Server("the mail server's answer is not SMTP".to_owned()),
            None => Unsent::Server(format!("the mail server cannot be used ({error})")),
        })
    }

    fn message(&self, to: &Address, letter: Letter) -> Result<Message, lettre::error::Error> {
        let header =
            |name, value: &str| HeaderValue::new(HeaderName::new_from_ascii_str(name), value.to_owned());
        let mut message = Message::builder()
            .from(self.from.clone())
            .to(to.0.clone().into())
            .subject(letter.subject)
            .message_id(Some(format!("<{}@{}>", MessageId::random(), self.from.email.domain())))
            .header(ContentType::TEXT_PLAIN)
            .raw_header(header("MIME-Version", "1.0"))
            .raw_header(header("Auto-Submitted", "auto-generated"));
        if let Some(link) = letter.stop_link {
            message = message
                .raw_header(header("List-Unsubscribe", &format!("<{link}>")))
                .raw_header(header("List-Unsubscribe-Post", "List-Unsubscribe=One-Click"));
        }
        message.body(letter.text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_one_plain_address_is_taken_and_a_refusal_does_not_quote_it() {
        assert_eq!(
            "Sam.O'Neil+sep@example.com".parse::<Address>().unwrap().reveal(),
            "Sam.O'Neil+sep@example.com"
        );
        for text in [
            "kim",
            "kim@localhost",
            "kim@10.0.0.1",
            "kim@[10.0.0.1]",
            "kim@example.com, lee@example.com",
            "Kim <kim@example.com>",
            "kim@example.com\r\nBcc: lee@example.com",
            "\"kim\r\n\"@example.com",
        ] {
            assert!(!text.parse::<Address>().unwrap_err().reason.contains("kim"), "{text}");
        }
    }

    #[test]
    fn a_wrong_url_is_refused_without_its_password() {
        for url in [
            "mail.example.com:587",
            "https://me:hunter2@mail.example.com",
            "smtp://me:hunter2@mail.example.com?tls=off",
        ] {
            let problem = Smtp::new(url, "sep@example.com").unwrap_err().to_string();
            assert!(problem.starts_with("--smtp: expected") && !problem.contains("hunter2"), "{problem}");
        }
    }
}
