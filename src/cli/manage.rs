//! Starting the console from the settings.

use std::net::SocketAddr;
use std::sync::Arc;

use super::context::Context;
use super::failure::Failure;
use super::settings::{ManageAddress, parse_all};
use crate::console::manage::Manage;
use crate::console::{Config, Hosts};
use crate::{Agent, Settings};

pub fn config(context: &Context, settings: &Settings) -> Result<Config, Failure> {
    let typed = &context.typed;
    let bound = if let Some(ManageAddress::Own(address)) = typed.manage { Some(address.ip()) } else { None };
    Ok(Config {
        hosts: Hosts::new(parse_all("manage_host", &typed.manage_host)?, settings, bound),
        signer_relay: parse_all("signer_relay", typed.signer_relay.as_slice())?.pop(),
        proxies: typed.serve.proxies()?.or_own_network(),
        settings: settings.clone(),
        local_key: None,
        is_away: false,
    })
}

pub fn serve(agent: &Arc<Agent>, config: Config, address: SocketAddr) -> Result<(), Failure> {
    let manage = Manage::new(Arc::clone(agent), config);
    super::running::serve_on_thread("console", move || manage.clone().serve_in_turn(address))
}
