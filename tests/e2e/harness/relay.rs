//! A relay to PostgreSQL whose connections fall silent, as they do in a failover.

use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use url::Url;

pub(crate) fn at_port(database: &Url, port: u16) -> String {
    let mut url = database.clone();
    url.set_port(Some(port)).unwrap();
    url.into()
}

/// Relays to the database. Each time that the sender changes, the open connections fall silent. The
/// database keeps its end of each, with any locks, until the client gives up.
pub(crate) async fn relay(database: &Url) -> (String, watch::Sender<()>) {
    let (listener, target) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), database.port().unwrap());
    let (url, failover) = (at_port(database, listener.local_addr().unwrap().port()), watch::Sender::new(()));
    let failovers = failover.clone();
    tokio::spawn(async move {
        while let Ok((mut client, _)) = listener.accept().await {
            let mut failovers = failovers.subscribe();
            tokio::spawn(async move {
                let Ok(mut server) = TcpStream::connect(("127.0.0.1", target)).await else { return };
                for end in [&client, &server] {
                    drop(end.set_nodelay(true));
                }
                tokio::select! {
                    _ = tokio::io::copy_bidirectional(&mut client, &mut server) => {}
                    _ = failovers.changed() => {
                        let _ = tokio::io::copy(&mut client, &mut tokio::io::sink()).await;
                    }
                }
            });
        }
    });
    (url, failover)
}
