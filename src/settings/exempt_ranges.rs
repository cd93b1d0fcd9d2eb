//! Where one address stands for many people, as with Tor or an aggregator.

use std::net::IpAddr;

use crate::policy::Cidr;

#[derive(Clone, Debug, Default)]
pub struct ExemptRanges(pub Vec<Cidr>);

impl ExemptRanges {
    #[inline]
    pub fn contains(&self, address: IpAddr) -> bool {
        self.0.iter().any(|range| range.0.contains(&address.to_canonical()))
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}
