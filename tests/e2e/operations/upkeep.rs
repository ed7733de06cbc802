//! Commands that look after a folder must do it no harm.

use std::fs::File;
use std::os::unix::fs::{PermissionsExt as _, chown};

use tokio::process::Command;

use super::{Deployment, enrol};
use crate::harness::{free_port, run, sep};

#[tokio::test]
async fn upkeep_of_a_copy_neither_reaches_the_original_nor_changes_the_clients_address() {
    let live = Deployment::start(&[]).await;
    run(Command::new("cp").args(["-a", "sep-data", "copy"]).current_dir(&live.folder)).await.succeeded();
    enrol(&live.operator).await.ok();

    assert!(live.command("backup of-copy --data copy").await.succeeded().contains("has 4 events"));
    assert!(live.command("backup of-live").await.succeeded().contains("has 5 events"));
    assert!(live.command("doctor --data copy").await.succeeded().contains("0 running"));
    let address = |folder: &str| std::fs::read(live.folder.path().join(folder).join("nats.json")).unwrap();
    assert_eq!(address("copy"), address("sep-data"));
}

#[tokio::test]
async fn the_exit_status_tells_of_the_work_whatever_happens_to_the_output() {
    let live = Deployment::start(&[]).await;
    let closed_pipe = || std::io::pipe().unwrap().1;
    let (mut doctor, mut backup) = (sep(live.folder.path()), sep(live.folder.path()));
    doctor.args(["doctor", "--monitor", &format!("http://127.0.0.1:{}", free_port())]).stdout(closed_pipe());
    backup.args(["backup", "saved"]).stdout(File::options().write(true).open("/dev/full").unwrap());
    assert_eq!(
        [doctor.status().await.unwrap().code(), backup.status().await.unwrap().code()],
        [Some(1), Some(0)]
    );
}

#[tokio::test]
#[ignore = "it needs root, and .ci/run runs it"]
async fn upkeep_as_root_leaves_no_file_of_roots_in_another_users_folder() {
    let mut stopped = Deployment::start(&[]).await;
    stopped.node.terminate().await.succeeded();
    let folder = stopped.folder.path();
    std::fs::set_permissions(folder, std::fs::Permissions::from_mode(0o755)).unwrap();
    run(Command::new("chown").args(["-R", "65534:65534", "sep-data"]).current_dir(folder)).await.succeeded();
    std::fs::create_dir(folder.join("restored")).unwrap();
    chown(folder.join("restored"), Some(65534), Some(65534)).unwrap();

    for line in
        ["doctor", "backup saved", "projections rebuild", "key rotate", "restore saved --data restored"]
    {
        stopped.command(line).await.succeeded();
        let roots =
            run(Command::new("find").args(["sep-data", "restored", "-uid", "0"]).current_dir(folder)).await;
        assert_eq!(roots.succeeded(), "", "{line}");
    }
}
