//! The private server's settings, and the address that other programs on the machine may use.

use std::io;
use std::net::{Ipv4Addr, TcpListener};
use std::path::Path;

use async_nats::ServerAddr;
use sep_events::crypto::random_bytes;
use serde::{Deserialize, Serialize};

/// The subjects that other programs may call: enough to send messages, and to read the log with a pull
/// consumer or by sequence.
const CLIENT_SERVICES: [&str; 13] = [
    "sep.messages",
    "$JS.ACK.>",
    // Without this subject, the server tells the clients' account that it has no JetStream at all.
    "$JS.API.INFO",
    "$JS.API.STREAM.NAMES",
    "$JS.API.STREAM.INFO.SEP_EVENTS",
    "$JS.API.STREAM.MSG.GET.SEP_EVENTS",
    "$JS.API.DIRECT.GET.SEP_EVENTS",
    "$JS.API.CONSUMER.CREATE.SEP_EVENTS",
    "$JS.API.CONSUMER.CREATE.SEP_EVENTS.>",
    "$JS.API.CONSUMER.DURABLE.CREATE.SEP_EVENTS.*",
    "$JS.API.CONSUMER.INFO.SEP_EVENTS.*",
    "$JS.API.CONSUMER.DELETE.SEP_EVENTS.*",
    "$JS.API.CONSUMER.MSG.NEXT.SEP_EVENTS.*",
];

pub(super) struct Config {
    port: u16,
    node_password: String,
    client_password: String,
}

#[derive(Serialize, Deserialize)]
struct ClientFile {
    url: String,
}

fn saved_client_url(client_file: &Path) -> Option<String> {
    serde_json::from_slice::<ClientFile>(&std::fs::read(client_file).ok()?).ok().map(|file| file.url)
}

impl Config {
    /// Chooses a port and passwords. It reuses the client password in `client_file`, and the port too if that
    /// is free, so that clients' saved address keeps working.
    pub(super) fn choose(client_file: Option<&Path>) -> io::Result<Self> {
        let saved: Option<ServerAddr> =
            client_file.and_then(saved_client_url).and_then(|url| url.parse().ok());
        let bind = |port| TcpListener::bind((Ipv4Addr::LOCALHOST, port));
        let port =
            bind(saved.as_ref().map_or(0, ServerAddr::port)).or_else(|_| bind(0))?.local_addr()?.port();
        let kept =
            saved.as_ref().and_then(ServerAddr::password).filter(|password| hex::decode(password).is_ok());
        let password = || hex::encode(random_bytes::<32>());
        Ok(Self {
            port,
            node_password: password(),
            client_password: kept.map_or_else(password, str::to_owned),
        })
    }

    pub(super) fn node_url(&self) -> String {
        format!("nats://node:{}@127.0.0.1:{}", self.node_password, self.port)
    }

    pub(super) fn write_client_file(&self, path: &Path) -> io::Result<()> {
        let url = format!("nats://client:{}@127.0.0.1:{}", self.client_password, self.port);
        sep_files::replace_private(path, &(serde_json::to_string_pretty(&ClientFile { url })? + "\n"))
    }

    /// Returns the server's configuration file. Its paths are relative to the server's own folder, so none
    /// needs quoting.
    ///
    /// Clients have an account of their own, which reaches the node's account only through `CLIENT_SERVICES`.
    /// In a shared account, a client could make the server itself append to the log, by naming one of the
    /// log's subjects as its reply subject. Clients are also denied the node's consumers.
    pub(super) fn render(&self) -> String {
        let Self { port, node_password, client_password } = self;
        let list = |entry: &dyn Fn(&str) -> String| CLIENT_SERVICES.map(entry).join("\n    ");
        let exports = list(&|subject| format!(r#"{{ service: "{subject}", response_type: stream }}"#));
        let imports = list(&|subject| format!(r#"{{ service: {{ account: SEP, subject: "{subject}" }} }}"#));
        let consumers =
            sep_sagas::SAGAS.iter().map(|saga| saga.consumer).chain([crate::consumer::SANDBOX_CONSUMER]);
        let ours = consumers.map(|name| {
            let consumer = format!("SEP_EVENTS.{name}");
            format!(r#""$JS.API.CONSUMER.*.{consumer}", "$JS.API.CONSUMER.*.{consumer}.>", "$JS.API.CONSUMER.*.*.{consumer}", "$JS.ACK.{consumer}.>""#)
        });
        let ours = ours.collect::<Vec<_>>().join(", ");
        format!(
            r#"listen: "127.0.0.1:{port}"
log_file: "server.log"
logfile_size_limit: 10MB
logfile_max_num: 2
# By default the limit is a share of what is free at the start, which may be next to nothing.
jetstream {{ store_dir: ".", sync_interval: always, max_file_store: 1000TB }}
accounts {{
  SEP {{
    jetstream: enabled
    users: [{{ user: node, password: "{node_password}" }}]
    exports: [{exports}]
  }}
  CLIENTS {{
    users: [{{ user: client, password: "{client_password}", permissions: {{ publish: {{ deny: [{ours}] }} }} }}]
    imports: [{imports}]
  }}
}}
"#
        )
    }
}
