//! The private server's settings, and the address that other programs on the machine may use.

use std::io;
use std::net::{Ipv4Addr, TcpListener};
use std::path::Path;

use async_nats::ServerAddr;
use sep_events::crypto::random_bytes;
use serde::{Deserialize, Serialize};

use crate::files;

pub(super) struct Config {
    port: u16,
    node_password: String,
    client_password: String,
}

#[derive(Serialize, Deserialize)]
struct ClientFile {
    url: String,
}

impl Config {
    /// Keeps the port, if it is free, and the password that `client_file` has promised.
    pub(super) fn choose(client_file: &Path) -> io::Result<Self> {
        let promised = std::fs::read(client_file)
            .ok()
            .and_then(|bytes| serde_json::from_slice::<ClientFile>(&bytes).ok());
        let promised: Option<ServerAddr> = promised.and_then(|file| file.url.parse().ok());
        let bind = |port| TcpListener::bind((Ipv4Addr::LOCALHOST, port));
        let port =
            bind(promised.as_ref().map_or(0, ServerAddr::port)).or_else(|_| bind(0))?.local_addr()?.port();
        let kept =
            promised.as_ref().and_then(ServerAddr::password).filter(|password| hex::decode(password).is_ok());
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
        files::replace_private(path, &(serde_json::to_string_pretty(&ClientFile { url })? + "\n"))
    }

    /// Paths are relative to the server's own folder, so none needs quoting. The client may send
    /// messages and consume events, but not append to a stream, change one, or read the secrets.
    pub(super) fn render(&self) -> String {
        let Self { port, node_password, client_password } = self;
        format!(
            r#"listen: "127.0.0.1:{port}"
log_file: "server.log"
logfile_size_limit: 10MB
logfile_max_num: 2
jetstream {{ store_dir: ".", sync_interval: always }}
authorization {{ users: [
  {{ user: node, password: "{node_password}" }}
  {{ user: client, password: "{client_password}", permissions: {{
    subscribe: ["_INBOX.>", "sep.events.>"]
    publish: [
      "sep.messages", "$JS.ACK.>", "$JS.FC.>", "$JS.API.INFO", "$JS.API.STREAM.NAMES"
      "$JS.API.STREAM.INFO.SEP_EVENTS", "$JS.API.STREAM.MSG.GET.SEP_EVENTS", "$JS.API.DIRECT.GET.SEP_EVENTS"
      "$JS.API.CONSUMER.*.SEP_EVENTS", "$JS.API.CONSUMER.*.SEP_EVENTS.>", "$JS.API.CONSUMER.*.*.SEP_EVENTS.>"
    ]
  }} }}
] }}
"#
        )
    }
}
