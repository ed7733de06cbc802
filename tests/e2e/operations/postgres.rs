//! PostgreSQL behind a failover, behind a pooler, and with a role that has few rights.

use std::os::unix::fs::PermissionsExt as _;

use sep_projections::testing::Postgres;
use tempfile::TempDir;
use tokio::net::TcpStream;
use tokio::process::Command;
use url::Url;

use super::{Deployment, enrol, probe};
use crate::harness::{Node, at_port, eventually, free_port, relay, run};

fn psql(database: &Url, statements: &str) -> Command {
    let mut psql = Command::new("psql");
    psql.args([database.as_str(), "-Atq", "-v", "ON_ERROR_STOP=1", "-c", statements]).kill_on_drop(true);
    psql
}

#[tokio::test]
async fn a_failover_in_the_middle_of_a_statement_is_reported_and_survived() {
    let postgres = Postgres::start();
    let database: Url = postgres.database().parse().unwrap();
    let (relayed, failover) = relay(&database).await;
    let site = Deployment::start(&["--database-url", &relayed]).await;
    let count = async |condition: &str| {
        run(&mut psql(&database, &format!("SELECT count(*) FROM pg_stat_activity WHERE {condition}")))
            .await
            .succeeded()
    };
    site.operator.get("/participants").await.ok();
    let schema = run(&mut psql(&database, "SELECT schemaname FROM pg_tables WHERE tablename = 'events'"))
        .await
        .succeeded();
    let _lock = psql(&database, &format!("LOCK {}.events IN SHARE MODE; SELECT pg_sleep(60)", schema.trim()))
        .stderr(std::process::Stdio::null())
        .spawn()
        .unwrap();
    eventually("the table is locked", async || count("wait_event = 'PgSleep'").await == "1\n").await;
    let path = format!("/participants/{}", enrol(&site.operator).await.ok()["id"].as_str().unwrap());
    eventually("the projector waits for it", async || count("wait_event_type = 'Lock'").await == "1\n").await;

    failover.send_replace(());
    eventually("it says so", async || probe(&site.node, "/health").await.text.contains("tables_stalled"))
        .await;
    run(&mut psql(
        &database,
        "SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'PgSleep'",
    ))
    .await
    .succeeded();
    eventually("the write can be read", async || site.operator.get(&path).await.status == 200).await;
    eventually("it is ready again", async || probe(&site.node, "/health").await.status == 200).await;
}

#[tokio::test]
async fn a_role_needs_only_the_schema_that_it_is_told_to_ask_for() {
    let (postgres, folder) = (Postgres::start(), TempDir::new().unwrap());
    let database: Url = postgres.database().parse().unwrap();
    run(&mut psql(&database, "CREATE ROLE app LOGIN")).await.succeeded();
    std::fs::write(folder.path().join("url"), database.as_str().replace("sep@", "app@") + "\n").unwrap();
    let start = || Node::start(folder.path(), &["--database-url", "@url"]);

    let refusal = start().await.err().unwrap().stderr;
    let advice = refusal.split('`').nth(1).unwrap_or_else(|| panic!("{refusal}"));
    run(&mut psql(&database, &format!("{advice} app"))).await.succeeded();
    probe(&start().await.unwrap(), "/health").await.ok();
}

#[tokio::test]
async fn a_session_pooler_works_and_a_transaction_pooler_is_named() {
    let postgres = Postgres::start();
    for mode in ["session", "transaction"] {
        let (database, folder, port) =
            (postgres.database().parse::<Url>().unwrap(), TempDir::new().unwrap(), free_port());
        // PgBouncer will not run as root.
        let user = if rustix::process::geteuid().is_root() { "user = nobody" } else { "" };
        let settings = format!(
            "[databases]\n* = host=127.0.0.1 port={} user=sep\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\n\
             unix_socket_dir =\nauth_type = any\npool_mode = {mode}\nignore_startup_parameters = extra_float_digits\n{user}\n",
            database.port().unwrap()
        );
        std::fs::set_permissions(&folder, std::fs::Permissions::from_mode(0o755)).unwrap();
        std::fs::write(folder.path().join("pooler.ini"), settings).unwrap();
        let mut pooler = Command::new("sh");
        pooler.args(["-c", "PATH=$PATH:/usr/sbin; exec pgbouncer --quiet pooler.ini"]).current_dir(&folder);
        let _pooler = pooler.kill_on_drop(true).spawn().unwrap();
        eventually("PgBouncer listens", async || TcpStream::connect(("127.0.0.1", port)).await.is_ok()).await;

        let started = Node::start(folder.path(), &["--database-url", &at_port(&database, port)]).await;
        if mode == "session" {
            probe(&started.unwrap(), "/health").await.ok();
        } else {
            started.err().unwrap().failed_with("set the pooler to session mode");
        }
    }
}
