//! `charter init`.

use std::fmt;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use serde::Serialize;
use serde_json::Value;

use crate::admin::preset::Preset;
use crate::cli::context::{Context, Outcome};
use crate::cli::failure::Failure;
use crate::cli::output::{BOLD, Render};
use crate::cli::settings::{CONFIG_NAME, ManageAddress, parse_all};
use crate::cli::signer;
use crate::moderation::relay_key;
use crate::util::format;
use crate::{Key, RelayUrl, Settings};

const POLICY_NAME: &str = "policy.json";
/// strfry's own, and those that charter adds to it.
const STRFRY_NIPS: [u8; 15] = [1, 2, 4, 9, 11, 28, 40, 42, INVITES_NIP, 45, 59, 62, 70, 77, 86];
const INVITES_NIP: u8 = 43;

/// Write charter.toml and a policy, and print the lines for strfry.conf
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  charter init --owner npub1… --relay wss://relay.example
  charter init --preset private --owner npub1… --member npub1… --dir /etc/charter --state /var/lib/charter")]
pub struct Args {
    /// The kind of relay
    #[arg(long, value_enum, default_value = "community")]
    preset: Preset,
    /// An admin, whose follows and mutes count; repeat for several [default: the owners]
    #[arg(long, value_name = "KEY", value_delimiter = ',')]
    admin: Vec<String>,
    /// A key that may write to a private or community relay; repeat for several
    #[arg(long, value_name = "KEY", value_delimiter = ',')]
    member: Vec<String>,
    /// Where to write the files
    #[arg(long, default_value = ".")]
    dir: PathBuf,
}

impl clap::ValueEnum for Preset {
    fn value_variants<'a>() -> &'a [Self] {
        &Self::ALL
    }

    fn to_possible_value(&self) -> Option<clap::builder::PossibleValue> {
        Some(clap::builder::PossibleValue::new(self.name()).help(self.about()))
    }
}

#[derive(Serialize)]
struct Created {
    config: PathBuf,
    policy: PathBuf,
    /// With `--manage`: its file, and its public key.
    #[serde(skip_serializing_if = "Option::is_none")]
    relay_key_file: Option<PathBuf>,
    #[serde(skip_serializing_if = "Option::is_none")]
    relay_key: Option<Key>,
    #[serde(skip)]
    manage: Option<ManageAddress>,
    /// The value of `relay.writePolicy.plugin`.
    plugin: String,
    #[serde(skip)]
    publish: String,
    #[serde(skip)]
    url: Option<RelayUrl>,
    #[serde(skip)]
    has_members: bool,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let mut settings = context.typed.resolve_partly()?;
    if settings.owners.is_empty() {
        let signer =
            signer::load(context)?.ok_or_else(|| Failure::usage("name the relay's owner with --owner npub1…"))?;
        settings.owners.push(signer::public_key(context, &signer)?);
    }
    let config = std::path::absolute(context.typed.config.clone().unwrap_or_else(|| args.dir.join(CONFIG_NAME)))?;
    let policy = std::path::absolute(settings.policy.clone().unwrap_or_else(|| config.with_file_name(POLICY_NAME)))?;
    let key_file = settings
        .relay_key
        .clone()
        .or_else(|| context.typed.manage.map(|_| config.with_file_name(Settings::RELAY_KEY_NAME)));
    let key_file = key_file.map(std::path::absolute).transpose()?;
    let in_config =
        |path: &PathBuf| path.file_name().filter(|_| path.parent() == config.parent()).map_or(path.clone(), Into::into);
    let config_text =
        config_text(context, &settings, &in_config(&policy), key_file.as_ref().map(in_config).as_deref())?;
    let mut document = policy_document(args, &settings.owners)?;
    if let Some(path) = [&config, &policy].into_iter().find(|path| path.symlink_metadata().is_ok()) {
        return Err(Failure::refused(format_args!(
            "{} exists already, and init overwrites nothing",
            format::path(path)
        )));
    }
    let relay_key = key_file.as_deref().map(|path| make_relay_key(path, context.typed.state.as_deref())).transpose()?;
    if let Some(key) = relay_key {
        document["relay_keys"] = npubs(&[key]).into();
        if args.preset.has_members() {
            document["invites"] = Value::Object(Default::default());
        }
    }
    for (path, text) in [(&config, config_text + args.preset.gates()), (&policy, format!("{document:#}\n"))] {
        let create = || {
            path.parent()
                .map_or(Ok(()), fs::create_dir_all)
                .and_then(|()| File::create_new(path)?.write_all(text.as_bytes()))
        };
        create().map_err(|error| Failure::file(path, error))?;
    }

    if has_redis_password(&settings) {
        context.output.warn(format_args!(
            "redis has a password, so it is left out of {}; add it there once only the relay's user can read that file, \
             or set CHARTER_REDIS",
            format::path(&config)
        ));
    }

    let quote = |path: &Path| shlex::try_quote(&path.to_string_lossy()).map(String::from).map_err(Failure::usage);
    let plugin = format!("{} plugin --config {}", quote(&std::env::current_exe()?)?, quote(&config)?);
    let here = std::env::current_dir()?;
    let publish = match (config == here.join(CONFIG_NAME), policy.strip_prefix(&here)) {
        (true, Ok(nearby)) => quote(nearby)?,
        _ => format!("{} --config {}", quote(&policy)?, quote(&config)?),
    };
    context.output.report(&Created {
        config,
        policy,
        relay_key_file: key_file,
        relay_key,
        manage: context.typed.manage,
        plugin,
        publish,
        url: settings.url,
        has_members: args.preset.has_members(),
    })?;
    Ok(ExitCode::SUCCESS)
}

/// Only its owner can read it, so a new one is given to whoever has the state directory.
fn make_relay_key(path: &Path, state: Option<&Path>) -> Result<Key, Failure> {
    let is_new = !path.exists();
    let key = relay_key::read_or_create(path)?;
    if let Some(folder) = state.and_then(|state| state.metadata().ok()).filter(|_| is_new) {
        drop(std::os::unix::fs::chown(path, Some(folder.uid()), Some(folder.gid())));
    }
    Ok(key)
}

/// Anyone may read the settings file, so no secret is put there unasked.
fn has_redis_password(settings: &Settings) -> bool {
    settings.redis.as_ref().is_some_and(|redis| redis.url.info().redis_settings().password().is_some())
}

fn npubs(keys: &[Key]) -> Vec<String> {
    keys.iter().map(Key::to_npub).collect()
}

fn policy_document(args: &Args, owners: &[Key]) -> Result<Value, Failure> {
    let admins = parse_all("admin", &args.admin)?;
    let members = parse_all("member", &args.member)?;
    if !members.is_empty() && !args.preset.has_members() {
        return Err(Failure::usage("--member is for the private and community presets"));
    }
    Ok(args.preset.document(owners, &admins, &members).map_err(io::Error::from)?)
}

fn config_text(
    context: &Context,
    settings: &Settings,
    policy: &Path,
    relay_key: Option<&Path>,
) -> Result<String, Failure> {
    let typed = &context.typed;
    let path = |path: &Path| toml::Value::from(&*path.to_string_lossy());
    let state = typed.state.as_ref().map_or(Ok("state".into()), std::path::absolute)?;
    let entries = [
        ("No event can remove these owners.", "owner", Some(npubs(&settings.owners).into())),
        (
            "Where the staff's policies and lists are read and published.",
            "relay",
            Some(Vec::from_iter(settings.relays.iter().map(ToString::to_string)).into()),
        ),
        (
            "This relay's own address. Published policies apply only to it.",
            "url",
            match settings.urls().as_slice() {
                [] => None,
                [only] => Some(only.to_string().into()),
                several => Some(Vec::from_iter(several.iter().map(ToString::to_string)).into()),
            },
        ),
        (
            "In force until an owner publishes a policy. Paths start from this file's folder.",
            "policy",
            Some(path(policy)),
        ),
        ("The store. The user that runs the relay must be able to write here.", "state", Some(path(&state))),
        (
            "The most relays to add from the staff's relay lists.",
            "discovered_relays",
            typed.discovered_relays.map(|most| (most as i64).into()),
        ),
        (
            "Whether those may be on private addresses.",
            "allow_private_relays",
            typed.allow_private_relays.map(Into::into),
        ),
        ("A SOCKS5 proxy for relay connections.", "proxy", typed.proxy.map(|proxy| proxy.to_string().into())),
        (
            "Where signed policies may name scripts.",
            "scripts_dir",
            typed.scripts_dir.as_ref().map(std::path::absolute).transpose()?.as_deref().map(path),
        ),
        (
            "Domains that may be asked for NIP-05 names.",
            "nip05_domain",
            Some(typed.nip05_domain.clone()).filter(|domains| !domains.is_empty()).map(Into::into),
        ),
        (
            "The key that signs for publish, ban and allow.",
            "key_file",
            typed.key_file.as_ref().map(std::path::absolute).transpose()?.as_deref().map(path),
        ),
        ("Where the console and NIP-86 are served.", "manage", typed.manage.map(|address| address.to_string().into())),
        (
            "The host names under which the console is opened.",
            "manage_host",
            Some(typed.manage_host.clone()).filter(|names| !names.is_empty()).map(Into::into),
        ),
        (
            "The relay through which the console reaches a phone's signer.",
            "signer_relay",
            typed.signer_relay.clone().map(Into::into),
        ),
        (
            "The server's own key. The user that runs the relay must be able to read it.",
            "relay_key",
            relay_key.map(path),
        ),
        ("How to run strfry, to delete banned events.", "strfry_command", typed.strfry_command.clone().map(Into::into)),
        (
            "How long deleted events can be brought back.",
            "trash_for",
            typed.trash_for.map(|time| time.to_string().into()),
        ),
        (
            "Lets the policy's keep_for delete old events for good, but none younger than this.",
            "min_retention",
            typed.min_retention.map(|time| time.to_string().into()),
        ),
        (
            "The most bytes that the trash holds.",
            "trash_size",
            typed.trash_size.map(|size| size.as_u64().to_string().into()),
        ),
        (
            "The Redis through which a fleet shares its rate limits.",
            "redis",
            typed.redis.clone().filter(|_| !has_redis_password(settings)).map(Into::into),
        ),
        ("What this fleet's keys in Redis start with.", "redis_prefix", typed.redis_prefix.clone().map(Into::into)),
        (
            "Addresses that stand for many people, and have no limits for each address.",
            "exempt_range",
            Some(typed.exempt_range.clone()).filter(|ranges| !ranges.is_empty()).map(Into::into),
        ),
        ("Where metrics and health are served.", "metrics", typed.metrics.map(|address| address.to_string().into())),
        (
            "A line of JSON is added here for each decision.",
            "decision_log",
            typed.decision_log.as_ref().map(std::path::absolute).transpose()?.as_deref().map(path),
        ),
    ];
    let written = entries.into_iter().filter_map(|(about, name, value): (_, _, Option<toml::Value>)| {
        Some(format!("# {about}\n{name} = {}\n", value?))
    });
    Ok(written.collect::<Vec<_>>().join("\n"))
}

impl Render for Created {
    fn render(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "Wrote {} and {}.\n", format::path(&self.config), format::path(&self.policy))?;
        writeln!(out, "{BOLD}1. Put this in strfry.conf, and start strfry:{BOLD:#}\n")?;
        let url = self.url.as_ref().map_or("wss://your.relay.example/", RelayUrl::as_in_logins);
        let plugin = Value::from(&*self.plugin);
        let url = Value::from(url);
        let nips = Value::from_iter(STRFRY_NIPS.into_iter().filter(|nip| *nip != INVITES_NIP || self.has_members));
        let info = self.relay_key.map(|key| {
            format!("        info {{\n            self = \"{key}\"\n            nips = \"{nips}\"\n        }}\n")
        });
        let info = info.unwrap_or_default();
        writeln!(
            out,
            r#"    relay {{
        writePolicy {{
            plugin = {plugin}
        }}
        auth {{
            # This relay's address, exactly as clients write it when they log in. strfry 1.0 has no logins.
            serviceUrl = {url}
        }}
{info}        # Only behind a proxy. Without it all clients share one rate limit.
        realIpHeader = "x-real-ip"
    }}

   The proxy must set that header:

    nginx:  proxy_set_header X-Real-IP $remote_addr;
    Caddy:  header_up X-Real-IP {{remote_host}}
"#
        )?;
        writeln!(
            out,
            "{BOLD}2. Sign and publish the policy, with CHARTER_SECRET_KEY, --key-file or --bunker:{BOLD:#}\n"
        )?;
        writeln!(out, "    charter publish {}", crate::util::text::safe(&self.publish))?;
        if let Some(file) = &self.relay_key_file {
            writeln!(
                out,
                "\nThe user that runs the relay must be able to read {}, and nobody else.",
                format::path(file)
            )?;
        }
        if let Some(ManageAddress::Own(address)) = self.manage {
            writeln!(
                out,
                "Have the proxy send /console/, /join and NIP-86 calls to {address}. docs/reference/proxies.md has the lines."
            )?;
        }
        if self.manage == Some(ManageAddress::Gateway) {
            writeln!(
                out,
                "Run `charter serve --listen … --upstream …`, and add --behind-gateway to the plugin. See docs/reference/gateway.md."
            )?;
        }
        if self.manage.is_some() {
            writeln!(
                out,
                "For the staff's reports to remove notes, add \"policy_reports_enabled\": true to the policy."
            )?;
        }
        if self.manage.is_some() && self.url.is_none() {
            writeln!(
                out,
                "NIP-86 and invite links need this relay's own address, so set url in {}.",
                format::path(&self.config)
            )?;
        }
        if self.manage != Some(ManageAddress::Gateway) {
            let members = if self.has_members { ", and can keep reading to members" } else { "" };
            writeln!(
                out,
                "\nstrfry up to 1.1.4 lets anyone read everything, and fetch private messages too.\n\
                 The gateway guards those{members}. See `charter serve --help`."
            )?;
        }
        Ok(())
    }
}
