//! protomock's own options, and their checks.

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use prost_reflect::DescriptorPool;
use quote::ToTokens;

use crate::error::invalid;

#[derive(Debug, Default, Clone)]
pub(crate) struct Options {
    pub mock_cfg: Option<String>,
    pub mockall: bool,
    pub mock_services: Option<BTreeSet<String>>,
    pub trait_names: BTreeMap<String, String>,
    pub mock_names: BTreeMap<String, String>,
    pub header: Option<String>,
    pub protoc: bool,
}

impl Options {
    /// The predicate that guards test code, or `None` when it always holds.
    pub fn mock_cfg(&self) -> io::Result<Option<syn::Meta>> {
        let text = self.mock_cfg.as_deref().unwrap_or("test");
        let predicate = syn::parse_str::<syn::Meta>(text).ok();
        let Some(predicate) = predicate.filter(|meta| !meta.path().is_ident("cfg")) else {
            return Err(invalid(format!(
                "the mock cfg `{text}` is not a cfg predicate; \
                 write what goes inside `cfg(..)`, such as `any(test, feature = \"mock\")`"
            )));
        };
        Ok((predicate.to_token_stream().to_string() != "all ()").then_some(predicate))
    }

    pub fn mocks(&self, service: &str) -> bool {
        self.mock_services.as_ref().is_none_or(|chosen| chosen.contains(service))
    }

    /// Refuses an option that would apply to no service.
    pub fn check_service_names(&self, pool: &DescriptorPool) -> io::Result<()> {
        let chosen = self.mock_services.iter().flatten();
        let mut named = chosen.chain(self.trait_names.keys()).chain(self.mock_names.keys());
        let Some(unknown) = named.find(|name| pool.get_service_by_name(name).is_none()) else {
            return Ok(());
        };
        let known: Vec<String> = pool.services().map(|s| s.full_name().to_owned()).collect();
        Err(invalid(format!(
            "there is no service `{unknown}`; use a full proto name from: [{}]",
            known.join(", ")
        )))
    }
}
