//! The user's key: from a variable, a file, or a NIP-46 signer. It never comes from an argument.

use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use nostr_sdk::nips::nip49::EncryptedSecretKey;
use nostr_sdk::{FromBech32, Keys};

use super::context::Context;
use super::failure::Failure;
use super::output::Output;
use super::settings::xdg_dir;
use crate::event::{EventId, bare_entity, digest};
use crate::relays::Bunker;
use crate::relays::BunkerAddress;
use crate::relays::Pairing;
use crate::settings::Signer;
use crate::state::read_text;
use crate::util::format;
use crate::util::text::safe;
use crate::{Key, Settings};

pub const SECRET_KEY: &str = "CHARTER_SECRET_KEY";
pub const KEY_PASSWORD: &str = "CHARTER_KEY_PASSWORD";
pub const BUNKER: &str = "CHARTER_BUNKER";

/// The settings, the signer in them, and its public key, for a command that must sign.
pub fn require(context: &Context) -> Result<(Settings, Signer, Key), Failure> {
    let settings = context.settings()?;
    let missing =
        || Failure::usage(format_args!("this needs your key: set {SECRET_KEY}, or use --key-file or --bunker"));
    let signer = settings.signer.clone().ok_or_else(missing)?;
    let key = public_key(context, &signer)?;
    Ok((settings, signer, key))
}

pub fn public_key(context: &Context, signer: &Signer) -> Result<Key, Failure> {
    context.block_on(signer.get_public_key())?.map(Key::from).map_err(failed)
}

pub fn failed(error: impl ToString) -> Failure {
    Failure::unavailable(format_args!("the signer failed: {}", safe(&error.to_string())))
}

pub fn load(context: &Context) -> Result<Option<Signer>, Failure> {
    match (&context.typed.bunker, &context.typed.key_file) {
        (Some(uri), _) => bunker(context, uri).map(Some),
        (None, Some(path)) => Ok(Some(Arc::new(from_file(path)?))),
        (None, None) => from_variable(),
    }
}

pub fn from_variable() -> Result<Option<Signer>, Failure> {
    variable(SECRET_KEY).map(|secret| Ok(Arc::new(parse(&secret, SECRET_KEY)?) as Signer)).transpose()
}

pub fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

fn from_file(path: &Path) -> Result<Keys, Failure> {
    if path.to_str().is_some_and(|name| Key::from_hex(name).is_some()) {
        return Err(Failure::usage("--key-file takes the name of a file, and this looks like the key itself"));
    }
    let text = read_text(path).map_err(|error| Failure::file(path, error))?;
    parse(crate::moderation::relay_key::first_line(&text), &format::path(path))
}

/// No error here may repeat the text.
fn parse(text: &str, place: &str) -> Result<Keys, Failure> {
    let text = bare_entity(text);
    let Ok(encrypted) = EncryptedSecretKey::from_bech32(&text) else {
        return Keys::parse(&text).map_err(|_| {
            Failure::usage(format_args!("{place} is not a secret key (nsec…, ncryptsec… or 64 hex digits)"))
        });
    };
    let password =
        variable(KEY_PASSWORD).map_or_else(|| rpassword::prompt_password(format!("Password for {place}: ")), Ok);
    let password = password.map_err(|_| {
        Failure::usage(format_args!("{place} is encrypted and there is no terminal to ask on; set {KEY_PASSWORD}"))
    })?;
    encrypted
        .decrypt(&password)
        .map(Keys::new)
        .map_err(|_| Failure::refused(format_args!("wrong password for {place}")))
}

fn bunker(context: &Context, uri: &str) -> Result<Signer, Failure> {
    if uri.contains("secret=") && std::env::args_os().any(|argument| argument.to_string_lossy().contains(uri)) {
        context
            .output
            .warn(format_args!("other users can see arguments; put a bunker address with a secret in {BUNKER}"));
    }
    let address: BunkerAddress = uri
        .parse()
        .map_err(|()| Failure::usage("--bunker takes an address such as bunker://<hex key>?relay=wss://…"))?;
    let settings = context.typed.resolve_partly()?;
    let pairing = SavedPairing::new(&address, context.output);
    context.output.note("Waiting for the signer. It may ask you to approve.\n");
    Ok(Arc::new(Bunker::new(address, |url| settings.configured(url), pairing)))
}

/// Kept in the user's settings folder, so that one approval lasts.
struct SavedPairing {
    keys: Keys,
    /// An empty file, which exists once this bunker has accepted the keys.
    marker: Option<PathBuf>,
    output: Output,
}

impl SavedPairing {
    fn new(address: &BunkerAddress, output: Output) -> Self {
        let saved = xdg_dir("XDG_CONFIG_HOME", ".config").and_then(|folder| Some((client_keys(&folder).ok()?, folder)));
        let marker = saved.as_ref().map(|(keys, folder)| {
            let secret = address.secret.as_deref().unwrap_or_default();
            let name = format!("{} {} {secret}", keys.secret_key().to_secret_hex(), address.signer);
            folder.join(format!("bunker-{:.16}.paired", EventId(digest(name.as_bytes()))))
        });
        Self { keys: saved.map_or_else(Keys::generate, |(keys, _)| keys), marker, output }
    }
}

fn client_keys(folder: &Path) -> io::Result<Keys> {
    let path = folder.join("bunker-client.key");
    if !path.exists() {
        fs::create_dir_all(folder)?;
        let mut file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(&path)?;
        file.write_all(Keys::generate().secret_key().to_secret_hex().as_bytes())?;
    }
    Keys::parse(fs::read_to_string(path)?.trim()).map_err(io::Error::other)
}

impl Pairing for SavedPairing {
    fn client_keys(&self) -> &Keys {
        &self.keys
    }

    fn is_paired(&self) -> bool {
        self.marker.as_deref().is_some_and(Path::exists)
    }

    fn remember(&self) {
        drop(self.marker.as_ref().map(|marker| fs::write(marker, "")));
    }

    fn ask_to_approve_at(&self, url: &str) {
        self.output.note(format_args!("Approve the request at {}\n", safe(url)));
    }
}
