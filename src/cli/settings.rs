//! Each setting, defined once for flags, `CHARTER_*` variables and `charter.toml`.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use bytesize::ByteSize;
use serde::Deserialize;
use tracing::Level;

use super::failure::Failure;
use super::serve_settings::ServeArgs;
use super::signer;
use crate::settings::{ExemptRanges, Gate, TrashSettings, lenient_toml};
use crate::util::text::{self, excerpt};
use crate::{Key, RelayUrl, Settings};

pub const CONFIG_NAME: &str = "charter.toml";
const SYSTEM_CONFIG: &str = "/etc/charter/charter.toml";

/// The settings as typed. Values stay text until [`resolve`](Self::resolve), which never echoes a secret.
#[derive(Clone, Debug, Default, clap::Args, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[command(next_help_heading = "Settings (also in charter.toml)")]
pub struct SettingsArgs {
    /// A root owner's npub or hex key; repeat for several
    #[arg(
        long,
        env = "CHARTER_OWNER",
        value_name = "KEY",
        value_delimiter = ',',
        global = true,
        hide_env_values = true
    )]
    #[serde(alias = "owners", deserialize_with = "lenient_toml::list")]
    pub owner: Vec<String>,

    /// A relay that carries the staff's events; repeat for several
    #[arg(
        long,
        env = "CHARTER_RELAY",
        value_name = "URL",
        value_delimiter = ',',
        global = true,
        hide_env_values = true
    )]
    #[serde(alias = "relays", deserialize_with = "lenient_toml::list")]
    pub relay: Vec<String>,

    /// A policy file, which governs until an owner publishes a policy
    #[arg(long, env = "CHARTER_POLICY", value_name = "FILE", global = true)]
    pub policy: Option<PathBuf>,

    /// The directory of the store [default: ~/.local/state/charter]
    #[arg(long, env = "CHARTER_STATE", value_name = "DIR", global = true)]
    pub state: Option<PathBuf>,

    /// This relay's own address; repeat if it has several, and the first is published
    #[arg(long, env = "CHARTER_URL", value_name = "URL", value_delimiter = ',', global = true)]
    #[serde(alias = "urls", deserialize_with = "lenient_toml::list")]
    pub url: Vec<String>,

    /// The most relays to add from the staff's relay lists; 0 switches that off [default: 16]
    #[arg(long, env = "CHARTER_DISCOVERED_RELAYS", value_name = "N", global = true)]
    #[serde(deserialize_with = "lenient_toml::value")]
    pub discovered_relays: Option<usize>,

    /// Let discovered relays be on loopback, private and link-local addresses
    #[arg(long, env = "CHARTER_ALLOW_PRIVATE_RELAYS", value_name = "BOOL", global = true)]
    #[arg(num_args = 0..=1, require_equals = true, default_missing_value = "true", hide_possible_values = true)]
    #[arg(value_parser = clap::builder::BoolishValueParser::new())]
    #[serde(deserialize_with = "lenient_toml::value")]
    pub allow_private_relays: Option<bool>,

    /// A SOCKS5 proxy for relay connections, such as 127.0.0.1:9050
    #[arg(long, env = "CHARTER_PROXY", value_name = "ADDR", global = true)]
    #[serde(deserialize_with = "lenient_toml::value")]
    pub proxy: Option<SocketAddr>,

    /// The only directory in which a signed policy may name scripts
    #[arg(long, env = "CHARTER_SCRIPTS_DIR", value_name = "DIR", global = true)]
    pub scripts_dir: Option<PathBuf>,

    /// A domain that may be contacted for NIP-05 names; repeat for several
    #[arg(long, env = "CHARTER_NIP05_DOMAIN", value_name = "DOMAIN", value_delimiter = ',', global = true)]
    #[serde(alias = "nip05_domains", deserialize_with = "lenient_toml::list")]
    pub nip05_domain: Vec<String>,

    #[arg(skip)]
    pub gates: BTreeMap<String, Gate>,

    #[arg(skip)]
    pub lists: BTreeMap<String, crate::settings::LocalList>,

    /// A file with your secret key: nsec, hex or ncryptsec (NIP-49)
    #[arg(long, env = "CHARTER_KEY_FILE", value_name = "FILE", global = true, conflicts_with = "bunker")]
    pub key_file: Option<PathBuf>,

    /// A remote signer's bunker:// address (NIP-46)
    #[arg(long, env = "CHARTER_BUNKER", value_name = "URI", global = true, hide_env_values = true)]
    pub bunker: Option<String>,

    /// error, warn, info or debug [default: info]
    #[arg(long, env = "CHARTER_LOG", value_name = "LEVEL", global = true)]
    #[serde(deserialize_with = "lenient_toml::value")]
    pub log: Option<Level>,

    /// How to write the log [default: text]
    #[arg(long, env = "CHARTER_LOG_FORMAT", value_name = "FORMAT", global = true)]
    pub log_format: Option<LogFormat>,

    /// Append a line of JSON for each decision to this file
    #[arg(long, env = "CHARTER_DECISION_LOG", value_name = "FILE", global = true)]
    pub decision_log: Option<PathBuf>,

    /// Serve /metrics, /healthz and /readyz on this address
    #[arg(long, env = "CHARTER_METRICS", value_name = "ADDR", global = true)]
    pub metrics: Option<SocketAddr>,

    /// Serve the console and NIP-86 on this address, or with "gateway" on the gateway's own
    #[arg(long, env = "CHARTER_MANAGE", value_name = "ADDR", global = true)]
    #[serde(deserialize_with = "lenient_toml::value")]
    pub manage: Option<ManageAddress>,

    /// A host name under which the console is opened; repeat for several [default: that of --url, else of each --relay]
    #[arg(long, env = "CHARTER_MANAGE_HOST", value_name = "NAME", value_delimiter = ',', global = true)]
    #[serde(deserialize_with = "lenient_toml::list")]
    pub manage_host: Vec<String>,

    /// The relay through which the console reaches a phone's signer (NIP-46)
    #[arg(long, env = "CHARTER_SIGNER_RELAY", value_name = "URL", global = true)]
    pub signer_relay: Option<String>,

    /// A file with the server's own key, which records NIP-86 calls and reports [default: relay.key in the state directory]
    #[arg(long, env = "CHARTER_RELAY_KEY", value_name = "FILE", global = true, hide_env_values = true)]
    pub relay_key: Option<PathBuf>,

    /// How to run strfry, to delete banned events, such as 'strfry --config=/etc/strfry.conf'
    #[arg(long, env = "CHARTER_STRFRY_COMMAND", value_name = "COMMAND", global = true)]
    pub strfry_command: Option<String>,

    /// How long what a ban or a purge deletes can be brought back; 0 keeps nothing [default: 30d]
    #[arg(long, env = "CHARTER_TRASH_FOR", value_name = "TIME", global = true)]
    #[serde(deserialize_with = "lenient_toml::value")]
    pub trash_for: Option<humantime::Duration>,

    /// The most that the trash holds; when it is full, deleting waits [default: 1GiB]
    #[arg(long, env = "CHARTER_TRASH_SIZE", value_name = "SIZE", global = true)]
    #[serde(deserialize_with = "lenient_toml::value")]
    pub trash_size: Option<ByteSize>,

    /// Let the policy's keep_for delete old events for good, but none younger than this, such as 30d
    #[arg(long, env = "CHARTER_MIN_RETENTION", value_name = "TIME", global = true)]
    #[serde(deserialize_with = "lenient_toml::value")]
    pub min_retention: Option<humantime::Duration>,

    /// Share rate limits and duplicate windows through this Redis or Valkey; rediss:// for TLS
    #[arg(long, env = "CHARTER_REDIS", value_name = "URL", global = true, hide_env_values = true)]
    pub redis: Option<String>,

    /// What this fleet's keys in Redis start with [default: charter]
    #[arg(long, env = "CHARTER_REDIS_PREFIX", value_name = "TEXT", global = true)]
    pub redis_prefix: Option<String>,

    /// An address or range, such as Tor's, that has no limits for each address; repeat for several
    #[arg(long, env = "CHARTER_EXEMPT_RANGE", value_name = "CIDR", value_delimiter = ',', global = true)]
    #[serde(alias = "exempt_ranges", deserialize_with = "lenient_toml::list")]
    pub exempt_range: Vec<String>,

    /// `--observe`, for every process that reads the file. The flag itself is only for commands that keep running.
    #[arg(skip)]
    #[serde(deserialize_with = "lenient_toml::value")]
    pub observe: Option<bool>,

    #[arg(skip)]
    pub serve: ServeArgs,

    /// The settings file [default: ./charter.toml, else /etc/charter/charter.toml]
    #[arg(long, env = "CHARTER_CONFIG", value_name = "FILE", global = true)]
    #[serde(skip)]
    pub config: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LogFormat {
    Text,
    Json,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ManageAddress {
    Own(SocketAddr),
    Gateway,
}

impl Display for ManageAddress {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Own(address) => address.fmt(out),
            Self::Gateway => out.write_str("gateway"),
        }
    }
}

impl FromStr for ManageAddress {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.trim() {
            word if word.eq_ignore_ascii_case("gateway") => Ok(Self::Gateway),
            address => {
                address.parse().map(Self::Own).map_err(|_| "expected an address such as 127.0.0.1:7448, or \"gateway\"")
            }
        }
    }
}

/// A typed list replaces the file's, and does not add to it.
pub fn either<T>(typed: Vec<T>, filed: Vec<T>) -> Vec<T> {
    if typed.is_empty() { filed } else { typed }
}

impl SettingsArgs {
    /// Whether nothing has been typed that says whose relay this is.
    pub fn is_bare(&self) -> bool {
        self.owner.is_empty() && self.policy.is_none()
    }

    /// The one that is named, or else the first of the usual ones that exists.
    pub fn settings_file(&self) -> Option<PathBuf> {
        let mut usual = [CONFIG_NAME].into_iter().chain(self.is_bare().then_some(SYSTEM_CONFIG)).map(PathBuf::from);
        self.config.clone().or_else(|| usual.find(|path| path.exists()))
    }

    /// Fills in from the settings file whatever the flags and variables leave out.
    pub fn with_file(self) -> Result<Self, Failure> {
        let Some(path) = self.settings_file() else { return Ok(self) };
        let file = Self::read(&path)
            .map_err(|problem| Failure::usage(format_args!("{}: {problem}", crate::util::format::path(&path))))?;
        let beside = |relative: PathBuf| path.parent().unwrap_or(Path::new("")).join(relative);
        // One way of signing hides the others, or a key in the file would beat one in a variable.
        let has_key =
            self.key_file.is_some() || self.bunker.is_some() || signer::variable(signer::SECRET_KEY).is_some();
        let (key_file, bunker) =
            if has_key { (self.key_file, self.bunker) } else { (file.key_file.map(beside), file.bunker) };
        Ok(Self {
            key_file,
            bunker,
            owner: either(self.owner, file.owner),
            relay: either(self.relay, file.relay),
            policy: self.policy.or(file.policy.map(beside)),
            state: self.state.or(file.state.map(beside)),
            url: either(self.url, file.url),
            scripts_dir: self.scripts_dir.or(file.scripts_dir.map(beside)),
            nip05_domain: either(self.nip05_domain, file.nip05_domain),
            gates: file.gates,
            lists: file.lists.into_iter().map(|(name, list)| (name, list.inside(&beside(PathBuf::new())))).collect(),
            observe: file.observe,
            discovered_relays: self.discovered_relays.or(file.discovered_relays),
            allow_private_relays: self.allow_private_relays.or(file.allow_private_relays),
            proxy: self.proxy.or(file.proxy),
            log: self.log.or(file.log),
            log_format: self.log_format.or(file.log_format),
            decision_log: self.decision_log.or(file.decision_log.map(beside)),
            metrics: self.metrics.or(file.metrics),
            manage: self.manage.or(file.manage),
            manage_host: either(self.manage_host, file.manage_host),
            signer_relay: self.signer_relay.or(file.signer_relay),
            relay_key: self.relay_key.or(file.relay_key.map(beside)),
            strfry_command: self.strfry_command.or(file.strfry_command),
            trash_for: self.trash_for.or(file.trash_for),
            trash_size: self.trash_size.or(file.trash_size),
            min_retention: self.min_retention.or(file.min_retention),
            redis: self.redis.or(file.redis),
            redis_prefix: self.redis_prefix.or(file.redis_prefix),
            exempt_range: either(self.exempt_range, file.exempt_range),
            serve: file.serve.rooted(beside),
            config: Some(path.clone()),
        })
    }

    fn read(path: &Path) -> Result<Self, String> {
        let text = crate::state::read_text(path).map_err(|error| error.to_string())?;
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        // toml's own report quotes the line, which may hold a secret.
        toml::from_str(&text).map_err(|error| {
            let (line, column) = text::position(&text, error.span().map_or(0, |span| span.start));
            format!("line {line}, column {column}: {}", text::safe(error.message()))
        })
    }

    /// The settings for a command that needs to know whose relay this is.
    pub fn resolve(&self) -> Result<Settings, Failure> {
        let settings = self.resolve_partly()?;
        if settings.owners.is_empty() && settings.policy.is_none() {
            return Err(Failure::usage(
                "name an owner with --owner, or a policy file with --policy (or set them in charter.toml)",
            ));
        }
        Ok(settings)
    }

    pub fn resolve_partly(&self) -> Result<Settings, Failure> {
        let state = self.state.clone().or_else(|| xdg_dir("XDG_STATE_HOME", ".local/state"));
        if let Some((name, problem)) = self.gates.iter().find_map(|(name, gate)| Some((name, gate.problem()?))) {
            return Err(Failure::usage(format_args!("gate \"{}\": {problem}", excerpt(name))));
        }
        if let Some(name) = self.lists.keys().find(|name| crate::policy::LocalName::new(name).is_none()) {
            return Err(Failure::usage(format_args!(
                "list \"{}\" needs {}",
                excerpt(name),
                crate::policy::LocalName::EXPECTED
            )));
        }
        let name = self.relay_key.as_ref().and_then(|path| path.file_name()?.to_str()).unwrap_or_default();
        if Key::from_hex(name).is_some() || text::has_secret(name) {
            return Err(Failure::usage("relay_key takes the name of a file, and this looks like the key itself"));
        }
        let mut urls = parse_all("url", &self.url)?.into_iter();
        let usual_trash = TrashSettings::default();
        Ok(Settings {
            file: self.config.clone(),
            trash: TrashSettings {
                keep_for: self.trash_for.map_or(usual_trash.keep_for, Into::into),
                max_bytes: self.trash_size.map_or(usual_trash.max_bytes, |size| size.as_u64()),
            },
            upstream: parse_all("upstream", self.serve.upstream.as_slice())?.pop(),
            relay_key: self.relay_key.clone(),
            min_retention: self.min_retention.map(Into::into),
            exempt_ranges: ExemptRanges(parse_all("exempt_range", &self.exempt_range)?),
            strfry_command: parse_all("strfry_command", self.strfry_command.as_slice())?.pop(),
            redis: parse_all("redis", self.redis.as_slice())?.pop().map(|url| crate::settings::RedisSettings {
                url,
                prefix: self.redis_prefix.clone().unwrap_or_else(|| "charter".into()),
            }),
            policy: self.policy.clone(),
            scripts_dir: self.scripts_dir.clone(),
            decision_log: self.decision_log.clone(),
            sees_reads: self.serve.listen.is_some(),
            manage: self.manage.as_ref().map(ToString::to_string),
            manage_hosts: self.manage_host.clone(),
            serves_grpc: self.serve.grpc.is_some(),
            gates: self.gates.iter().map(|(name, gate)| (name.to_lowercase(), gate.clone())).collect(),
            lists: self.lists.iter().map(|(name, list)| (name.to_lowercase(), list.clone())).collect(),
            nip05_domains: parse_all("nip05_domain", &self.nip05_domain)?,
            owners: parse_all::<Key>("owner", &self.owner)?,
            relays: parse_all::<RelayUrl>("relay", &self.relay)?,
            url: urls.next(),
            other_urls: urls.collect(),
            discovered_relays: self.discovered_relays.unwrap_or(Settings::DISCOVERED_RELAYS),
            allow_private_relays: self.allow_private_relays.unwrap_or(false),
            proxy: self.proxy,
            ..Settings::new(
                state.ok_or_else(|| {
                    Failure::usage("there is no home directory, so name one for the store with --state")
                })?,
            )
        })
    }
}

pub fn parse_all<T: FromStr<Err: Display>>(name: &str, typed: &[String]) -> Result<Vec<T>, Failure> {
    let given = typed.iter().filter(|text| !text.trim().is_empty());
    given.map(|text| text.parse().map_err(|error| Failure::usage(format_args!("{name}: {error}")))).collect()
}

/// Our folder under an XDG base directory.
pub fn xdg_dir(variable: &str, under_home: &str) -> Option<PathBuf> {
    let base = std::env::var_os(variable).map(PathBuf::from).filter(|path| path.is_absolute());
    Some(base.or_else(|| Some(std::env::home_dir()?.join(under_home)))?.join("charter"))
}
