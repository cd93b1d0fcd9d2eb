//! Answering requests to join and to leave.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::{Code, Invite, InviteError, Invites, allowance, record};
use crate::authority::Invited;
use crate::cluster::RELAY_WAIT;
use crate::decide::{Reason, Request, Snapshot, Source, Verdict};
use crate::event::Prefix;
use crate::event::{INVITE, JOIN, Key};
use crate::moderation::{Moderation, ModerationError, whose};
use crate::policy::Scope;
use crate::state::PolicyState;
use crate::store::JsonRecord;
use crate::util::clock;

/// How far a request's date may be from now.
const SLACK_SECONDS: u64 = 300;

fn already_a_member() -> Verdict {
    Verdict::answer(Prefix::Duplicate, "you are already a member of this relay")
}

fn not_a_member() -> Verdict {
    Verdict::answer(Prefix::Duplicate, "you are not a member of this relay")
}

impl Moderation {
    /// A yes comes once the change is on disk and in force. It is never [`Accept`](crate::Action::Accept).
    #[cold]
    pub fn answer_membership(
        self: &Arc<Self>,
        request: &Request<'_>,
        snapshot: &Snapshot,
        deadline: Instant,
    ) -> Verdict {
        let event = &request.event;
        let key = event.author();
        if let Err(malformed) = event.verify() {
            return malformed.into();
        }
        if event.created_at().abs_diff(request.received_at) > SLACK_SECONDS {
            return Verdict::reject(
                Reason::Age,
                "the request must be dated within five minutes of now; check your clock",
            );
        }
        let answer = match event.kind() {
            INVITE => Ok(Verdict::reject(Reason::Membership, "an invite is a secret, and is never published")),
            JOIN if snapshot.is_banned_everywhere(&key) => Ok(snapshot.access(key, &[], Scope::Global)),
            JOIN if snapshot.needs_no_invite(key) => Ok(already_a_member()),
            JOIN if snapshot.invites_per_member().is_none() => Err(InviteError::Off.into()),
            JOIN => {
                let typed = event.tag_values("claim").next().unwrap_or_default();
                let found = self.find_invite(&typed, request.address());
                found.and_then(|invite| self.finish_by(deadline, move |moderation| moderation.join(key, &invite)))
            }
            // It names no relay, so a copy may have been meant for another.
            _ if request.source != Source::Client => {
                Ok(Verdict::reject(Reason::Membership, "send a request to leave to this relay itself"))
            }
            // A stranger's request costs no more than this.
            _ if !snapshot.is_on_invite_record(&key) && !snapshot.is_member(&key) => Ok(not_a_member()),
            _ => self.finish_by(deadline, move |moderation| moderation.leave(key)),
        };
        answer.unwrap_or_else(|error| match error {
            ModerationError::Invite(error @ InviteError::TooManyGuesses) => {
                Verdict::reject(Reason::Rate, error.to_string())
            }
            error @ ModerationError::Unanswered(_) => {
                tracing::info!(author = %key, "a request to join has to wait: {error}");
                Verdict::reject(Reason::Unavailable, "this server is still starting; try again in a moment")
            }
            ModerationError::Invite(error) => Verdict::reject(Reason::Membership, error.to_string()),
            error => {
                tracing::error!(author = %key, "cannot answer a request to join or leave: {error}");
                Verdict::reject(
                    Reason::Unavailable,
                    "this server cannot change its members just now; try again, or tell the operator",
                )
            }
        })
    }

    /// The invite with this code, whether or not it is open.
    fn find_invite(&self, typed: &str, address: Option<IpAddr>) -> Result<Invite, ModerationError> {
        if typed.trim().is_empty() {
            return Err(InviteError::NoCode.into());
        }
        self.guesses.attempt(address, || {
            let Ok(code) = Code::from_link_or_text(typed) else { return Ok(None) };
            Ok(Invites::read(&self.dir)?.into_iter().find(|invite| invite.code == code))
        })
    }

    /// The invite with this code, if it would let someone in.
    pub fn look_at_invite(&self, typed: &str, address: Option<IpAddr>) -> Result<Invite, ModerationError> {
        let invite = self.find_invite(typed, address)?;
        let state = self.state()?;
        // One of those may be back to finish.
        if invite.joining.is_empty() {
            invite.check(clock::now())?;
        }
        check_inviter(&state, &state.snapshot(), &invite)?;
        Ok(invite)
    }

    /// The use is taken before the member is recorded, so no crash can give the last one to two people.
    fn join(&self, key: Key, invite: &Invite) -> Result<Verdict, ModerationError> {
        self.wait_for_earlier_uses(invite)?;
        let code = &invite.code;
        self.with_relay_key(|state, keys| {
            let snapshot = state.snapshot();
            let now = clock::now();
            if snapshot.needs_no_invite(key) {
                return Ok(already_a_member());
            }
            let take_use = |invites: &mut Vec<Invite>| -> Result<_, ModerationError> {
                invites.retain_mut(|invite| invite.code != *code || record::catch_up(state, keys, invite));
                let invite = invites.iter_mut().find(|invite| invite.code == *code).ok_or(InviteError::WrongCode)?;
                let has_use = invite.joining.contains(&key);
                if !has_use {
                    invite.check(now)?;
                }
                check_inviter(state, &snapshot, invite)?;
                let member = Invited { key, by: invite.inviter, joined_at: now };
                let events = record::set(state, keys, member, Some(invite), now)?;
                if !has_use {
                    invite.used += 1;
                    invite.joining.push(key);
                }
                Ok((invite.inviter, events))
            };
            let (inviter, events) = Invites::update(&self.dir, take_use)??;
            self.commit(&events)?;
            let finish = |invites: &mut Vec<Invite>| {
                for invite in invites.iter_mut() {
                    invite.joining.retain(|other| *other != key);
                }
            };
            // They are in, whatever becomes of this.
            drop(Invites::update(&self.dir, finish));
            tracing::info!(author = %key, "{} has joined, invited by {}", key.to_npub(), inviter.to_npub());
            Ok(Verdict::answer(Prefix::Info, "welcome, you are now a member of this relay"))
        })
    }

    /// An invite from before the start may come from a backup, and then only the relays know how often it was used.
    ///
    /// A relay that is down is not waited for, and a slow one holds up only an invite's last use.
    fn wait_for_earlier_uses(&self, invite: &Invite) -> Result<(), ModerationError> {
        if invite.created_at > self.started_at || !invite.is_open(clock::now()) {
            return Ok(());
        }
        let until = Instant::now() + RELAY_WAIT;
        while let Some(url) = self.still_answering()? {
            if Instant::now() >= until {
                let is_last_use = invite.used + 1 >= invite.uses;
                return if is_last_use { Err(ModerationError::Unanswered(url)) } else { Ok(()) };
            }
            std::thread::sleep(Duration::from_millis(20));
        }
        Ok(())
    }

    fn leave(&self, key: Key) -> Result<Verdict, ModerationError> {
        let otherwise = |state: &PolicyState| match state.snapshot().membership(&key) {
            _ if state.authority.staff.contains(&key) => Some("you are one of the staff".to_owned()),
            grant => grant.map(|grant| format!("you are let in by {}", whose(state, grant))),
        };
        let state = self.state()?;
        if state.invitation_of(key).is_none() {
            return Ok(match otherwise(&state) {
                Some(how) => Verdict::reject(Reason::Membership, format!("you did not come in by an invite: {how}")),
                None => not_a_member(),
            });
        }
        self.with_relay_key(|state, keys| {
            self.commit(&record::remove(state, keys, key, clock::now())?)?;
            tracing::info!(author = %key, "{} has left", key.to_npub());
            Ok(match otherwise(&self.state()?) {
                Some(how) => {
                    Verdict::answer(Prefix::Info, format!("your invite has ended, but you are still a member: {how}"))
                }
                None => Verdict::answer(Prefix::Info, "you have left this relay"),
            })
        })
    }
}

fn check_inviter(state: &PolicyState, snapshot: &Snapshot, invite: &Invite) -> Result<(), InviteError> {
    allowance(state, snapshot, invite.inviter).map(drop).map_err(|_| InviteError::InviterGone)
}
