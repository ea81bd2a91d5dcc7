//! protomock's own options, and their checks.

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use quote::ToTokens;

use crate::catalog::{Catalog, rpc_types};
use crate::error::invalid;
use crate::settings::Settings;

#[derive(Debug, Default, Clone)]
pub(crate) struct Options {
    pub mock_cfg: Option<String>,
    pub mockall: bool,
    pub mocks_only: bool,
    pub mock_services: Option<BTreeSet<String>>,
    /// Messages that get no schema, and services that get no mock.
    pub left_out: BTreeSet<String>,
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
            && !self.left_out.contains(service)
    }

    /// Rejects what `mocks_only` would have to generate.
    pub fn check_mocks_only(&self, catalog: &Catalog<'_>, settings: &Settings) -> io::Result<()> {
        if !self.mocks_only {
            return Ok(());
        }
        if self.mockall || !self.trait_names.is_empty() {
            return Err(invalid("mocks_only generates no trait; remove mockall and trait_name"));
        }
        let mocked = catalog.services.iter().filter(|(name, _)| self.mocks(name));
        let mut types = mocked.flat_map(|(_, service)| rpc_types(service));
        let Some(name) = types.find(|name| settings.extern_path_of(name).is_none()) else {
            return Ok(());
        };
        let package = catalog.types[name].file.package();
        Err(invalid(format!(
            "mocks_only generates no message, and nothing says where {name} is; give its package \
             an extern_path, as in `--extern-path .{package}=::my_crate::pb`"
        )))
    }

    /// Rejects an option that would apply to nothing.
    pub fn check_names(&self, catalog: &Catalog<'_>) -> io::Result<()> {
        let is_service = |name: &str| catalog.services.contains_key(name);
        let is_known = |name: &&String| is_service(name) || catalog.types.contains_key(*name);
        if let Some(unknown) = self.left_out.iter().find(|name| !is_known(name)) {
            return Err(invalid(format!(
                "there is no message or service `{unknown}` to leave out; \
                 use a full proto name, such as `shop.Order`"
            )));
        }
        let chosen = self.mock_services.iter().flatten();
        let mut named = chosen.chain(self.trait_names.keys()).chain(self.mock_names.keys());
        let Some(unknown) = named.find(|name| !is_service(name)) else {
            return Ok(());
        };
        let known: Vec<String> = catalog.services.keys().cloned().collect();
        Err(invalid(format!(
            "there is no service `{unknown}`; use a full proto name from: [{}]",
            known.join(", ")
        )))
    }
}
