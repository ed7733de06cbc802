//! Three machines, each a network namespace with a disk of its own. The test's own namespace routes between them.

use std::process::Command;
use std::sync::LazyLock;

use tempfile::TempDir;

const INSIDE: &str = "IN_OWN_NAMESPACES";

fn shell(script: &str) {
    assert!(Command::new("sh").args(["-ec", script]).status().unwrap().success(), "{script}");
}

/// Runs the test `name` again in new network and mount namespaces, which end with it. Returns whether this
/// process is that second run.
pub(crate) fn enter_own_namespaces(name: &str) -> bool {
    if std::env::var_os(INSIDE).is_some() {
        shell("ip link set lo up; mkdir -p /run/netns; mount -t tmpfs tmpfs /run/netns");
        shell("echo 1 > /proc/sys/net/ipv4/ip_forward");
        return true;
    }
    // The server may have to be downloaded, which cannot be done from inside.
    LazyLock::force(&super::nats::BINARY);
    let scratch = TempDir::new().unwrap();
    let mut again = Command::new("unshare");
    again.args(["--net", "--mount"]).arg(std::env::current_exe().unwrap());
    again.args(["--exact", name, "--ignored", "--nocapture"]).env(INSIDE, name).env("TMPDIR", scratch.path());
    assert!(again.status().unwrap().success());
    false
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Machine(u8);

impl Machine {
    pub(crate) const ALL: [Self; 3] = [Self(1), Self(2), Self(3)];

    /// Sets the machine up, and returns its disk.
    pub(crate) fn build(self) -> TempDir {
        let (name, net, disk) = (self.name(), format!("10.70.{}", self.0), TempDir::new().unwrap());
        shell(&format!(
            "ip netns add {name}
             ip link add {name} type veth peer name eth0 netns {name}
             ip address add {net}.1/24 dev {name}
             ip link set {name} up
             ip -n {name} address add {net}.2/24 dev eth0
             ip -n {name} link set eth0 up
             ip -n {name} link set lo up
             ip -n {name} route add default via {net}.1
             mount -t tmpfs -o size=1g tmpfs {}",
            disk.path().display()
        ));
        disk
    }

    pub(crate) fn name(self) -> String {
        format!("machine{}", self.0)
    }

    pub(crate) fn address(self) -> String {
        format!("10.70.{}.2", self.0)
    }

    /// Silently drops the packets between this machine and the other two, until the partition is dropped.
    pub(crate) fn isolate(self) -> Partition {
        let others = Self::ALL.into_iter().filter(|other| *other != self);
        let pairs = others.flat_map(|other| [(self, other), (other, self)]);
        let rules = pairs.map(|(from, to)| format!("iif {} to {} blackhole", from.name(), to.address()));
        let rules: Vec<_> = rules.collect();
        for rule in &rules {
            shell(&format!("ip rule add {rule}"));
        }
        Partition(rules.iter().map(|rule| format!("ip rule del {rule}")).collect())
    }

    /// Cuts the machine off from its clients too. They are not told: their packets go to nobody.
    pub(crate) fn cut_off(self) -> Partition {
        let (name, address) = (self.name(), self.address());
        let mut partition = self.isolate();
        shell(&format!("ip neighbour replace {address} lladdr 02:00:00:00:00:00 dev {name}"));
        partition.0.push(format!("ip neighbour del {address} dev {name}"));
        partition
    }
}

/// The commands that heal a partition.
#[must_use]
pub(crate) struct Partition(Vec<String>);

impl Drop for Partition {
    fn drop(&mut self) {
        shell(&self.0.join("\n"));
    }
}
