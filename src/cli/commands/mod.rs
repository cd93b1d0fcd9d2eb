//! The subcommands.

mod activity;
mod backup;
mod block;
mod carry_over;
mod check;
#[cfg(feature = "manage")]
mod console;
mod doctor;
mod edit;
mod erase;
mod explain;
mod export;
mod history;
mod import;
mod init;
mod invite;
mod new_relay_key;
mod plugin;
mod prune;
mod publish;
mod purge;
mod reference;
mod replay;
mod restore;
mod restore_follows;
mod seed;
#[cfg(feature = "serve")]
mod serve;
mod show;
mod status;
mod trash;

use self::edit::Options;
use super::context::{Context, Outcome};
use super::settings::SettingsArgs;
use crate::admin::edit::Edit;

#[derive(clap::Subcommand)]
pub enum Command {
    Init(init::Args),
    Plugin(plugin::Args),
    #[cfg(feature = "serve")]
    Serve(Box<serve::Args>),
    #[cfg(feature = "manage")]
    Console(console::Args),
    Check(check::Args),
    Publish(publish::Args),
    /// Ban keys from the relay or from one kind, or ban events
    #[command(after_help = "\
Examples:
  charter ban npub1… npub1…
  charter ban npub1… --reason \"Spam\" --for 7d
  charter ban note1…")]
    Ban {
        #[command(flatten)]
        args: edit::Args,
        #[command(flatten)]
        terms: edit::TermsArgs,
        #[command(flatten)]
        events: edit::EventArgs,
        /// Also delete what the keys have posted, after saying how much that is
        #[arg(long)]
        purge: bool,
    },
    /// Lift your bans on keys or events
    #[command(after_help = "Example:\n  charter unban npub1…")]
    Unban {
        #[command(flatten)]
        args: edit::Args,
        #[command(flatten)]
        events: edit::EventArgs,
    },
    /// Let keys write, or write one kind. Where anyone may write, trust them
    #[command(visible_alias = "trust", after_help = "Example:\n  charter allow npub1… --kind 30023")]
    Allow {
        #[command(flatten)]
        args: edit::Args,
        #[command(flatten)]
        terms: edit::TermsArgs,
    },
    /// Take back your grants to keys
    #[command(visible_alias = "untrust", after_help = "Example:\n  charter disallow npub1…")]
    Disallow(edit::Args),
    Block(block::Args),
    /// Lift your blocks on texts and sites. What they removed comes back from the trash
    #[command(after_help = "Example:\n  charter unblock --site example.com")]
    Unblock(block::ContentArgs),
    Invite(invite::Args),
    Purge(purge::Args),
    Prune(prune::Args),
    Trash(trash::Args),
    Erase(erase::Args),
    RestoreFollows(restore_follows::Args),
    Status(status::Args),
    Doctor(doctor::Args),
    Activity(activity::Args),
    Show(show::Args),
    History(history::Args),
    Explain(explain::Args),
    Replay(replay::Args),
    Backup(backup::Args),
    Restore(restore::Args),
    NewRelayKey(new_relay_key::Args),
    CarryOver(carry_over::Args),
    Export(export::Args),
    Import(import::Args),
    Seed(seed::Args),
    /// Print a JSON Schema of the policy, for editors
    #[command(after_help = "Example:\n  charter schema > policy.schema.json")]
    Schema,
    /// Print completions for a shell
    #[command(after_help = "Example:\n  charter completions bash > ~/.local/share/bash-completion/completions/charter")]
    Completions {
        shell: clap_complete::Shell,
    },
    /// Write the man pages into a directory
    #[command(hide = true, after_help = "Example:\n  charter man /usr/local/share/man/man1")]
    Man {
        directory: std::path::PathBuf,
    },
}

impl Command {
    pub fn reads_settings_file(&self) -> bool {
        !matches!(self, Self::Init(_) | Self::Restore(_) | Self::Schema | Self::Completions { .. } | Self::Man { .. })
    }

    /// Has the flags of `serve` and `plugin` join the other settings, so that everything sees the same.
    pub fn complete(&self, typed: SettingsArgs) -> SettingsArgs {
        match self {
            #[cfg(feature = "serve")]
            Self::Serve(args) => SettingsArgs { serve: args.serve.clone().or(typed.serve.clone()), ..typed },
            Self::Plugin(args) => SettingsArgs { serve: args.or(typed.serve.clone()), ..typed },
            _ => typed,
        }
    }

    pub fn run(self, context: &Context) -> Outcome {
        match self {
            Self::Init(args) => init::run(&args, context),
            Self::Plugin(args) => plugin::run(&args, context),
            #[cfg(feature = "serve")]
            Self::Serve(args) => serve::run(&args, context),
            #[cfg(feature = "manage")]
            Self::Console(args) => console::run(&args, context),
            Self::Check(args) => check::run(&args, context),
            Self::Publish(args) => publish::run(&args, context),
            Self::Ban { args, terms, events, purge } => {
                edit::run(Edit::Ban, &args, &Options { terms, events, purge }, context)
            }
            Self::Unban { args, events } => {
                edit::run(Edit::Unban, &args, &Options { events, ..Options::default() }, context)
            }
            Self::Allow { args, terms } => {
                edit::run(Edit::Allow, &args, &Options { terms, ..Options::default() }, context)
            }
            Self::Disallow(args) => edit::run(Edit::Disallow, &args, &Options::default(), context),
            Self::Block(args) => block::run(&args, context),
            Self::Unblock(args) => block::lift(&args, context),
            Self::Activity(args) => activity::run(&args, context),
            Self::Invite(args) => invite::run(&args, context),
            Self::Purge(args) => purge::run(&args, context),
            Self::RestoreFollows(args) => restore_follows::run(&args, context),
            Self::Status(_) => status::run(context),
            Self::Doctor(_) => doctor::run(context),
            Self::Show(args) => show::run(&args, context),
            Self::History(args) => history::run(&args, context),
            Self::Explain(args) => explain::run(&args, context),
            Self::Replay(args) => replay::run(&args, context),
            Self::Prune(args) => prune::run(&args, context),
            Self::Trash(args) => trash::run(&args, context),
            Self::Erase(args) => erase::run(&args, context),
            Self::Backup(args) => backup::run(&args, context),
            Self::Restore(args) => restore::run(&args, context),
            Self::NewRelayKey(_) => new_relay_key::run(context),
            Self::CarryOver(args) => carry_over::run(&args, context),
            Self::Export(_) => export::run(context),
            Self::Seed(args) => seed::run(&args, context),
            Self::Import(args) => import::run(&args, context),
            Self::Schema => reference::schema(),
            Self::Completions { shell } => reference::completions(shell),
            Self::Man { directory } => reference::man(&directory),
        }
    }
}
