# shellcheck shell=bash
# Defines `install_test_tools`. This file is sourced, because it may put Node.js on the caller's PATH.

node_version=22.12.0
node_folder=$(realpath -m "${CARGO_TARGET_DIR:-target}/node")

has() { command -v "$1" >/dev/null; }

# The MCP conformance suite needs 22, and Redocly's linter 22.12. Debian 12 and Ubuntu 24.04 package Node.js 18.
has_recent_node() {
  has node && has npm && node -e '
    const [major, minor] = process.versions.node.split(".").map(Number);
    process.exit(major > 22 || (major === 22 && minor >= 12) ? 0 : 1);'
}

# Prints the Debian package of each program that is missing.
missing_packages() {
  has cc || echo build-essential
  has bwrap || echo bubblewrap
  has chromium || has chromium-browser || echo chromium fonts-dejavu-core
  has initdb || compgen -G '/usr/lib/postgresql/*/bin/initdb' >/dev/null || echo postgresql
  has psql || echo postgresql-client
  has pgbouncer || [ -x /usr/sbin/pgbouncer ] || echo pgbouncer
  compgen -G '/usr/lib/*/faketime/libfaketimeMT.so.1' >/dev/null || echo libfaketime
  has ip || [ -x /usr/sbin/ip ] || echo iproute2
  has hledger || echo hledger
  # The checker runs scripts with the system's Python, whichever one is on PATH.
  [ -x /usr/bin/python3 ] || echo python3
  python3 -m pip --version >/dev/null 2>&1 || echo python3-pip
  has_recent_node || has micromamba || has curl || echo ca-certificates curl
}

install_packages() {
  if ! has apt-get; then
    echo "The tests need these, by their names on Debian: $*. Install them, and run this again." >&2
    return 1
  fi
  local as_root=()
  [ "$(id -u)" = 0 ] || as_root=(sudo)
  echo "These packages are missing, so installing them with ${as_root[*]:+sudo }apt-get: $*"
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@"
}

install_node() {
  rm -rf "$node_folder"
  if has micromamba; then
    echo "The tests need Node.js 22.12 or later, so installing conda-forge's in $node_folder"
    micromamba create --quiet --yes --prefix "$node_folder" --channel conda-forge 'nodejs=22'
    return
  fi
  local from=${NODEJS_ORG_MIRROR:-https://nodejs.org/dist}/v$node_version archive
  archive=node-v$node_version-linux-$(uname -m | sed 's/x86_64/x64/; s/aarch64/arm64/').tar.gz
  echo "The tests need Node.js 22.12 or later, so installing $from/$archive in $node_folder"
  mkdir -p "$node_folder"
  (
    cd "$node_folder" || exit
    curl --fail --silent --show-error --location --max-time 600 --remote-name-all "$from/$archive" "$from/SHASUMS256.txt"
    sha256sum --check --quiet --ignore-missing SHASUMS256.txt
    tar --extract --gzip --strip-components 1 --file "$archive"
    rm "$archive"
  )
}

install_test_tools() {
  if ! has cargo; then
    echo "The tests need Rust 1.94 or later. Install it with rustup, and run this again." >&2
    return 1
  fi
  export PATH=$node_folder/bin:$PATH
  local packages
  read -ra packages <<<"$(missing_packages | xargs)"
  [ ${#packages[@]} = 0 ] || install_packages "${packages[@]}"
  has_recent_node || install_node
  hash -r
}
