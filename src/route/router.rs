//! Finds the mock and the RPC for a request's path.

use std::borrow::Cow;
use std::sync::Arc;

use tonic::{Code, Status};

use crate::engine::{Core, Failure};
#[cfg(feature = "transport")]
use crate::hook::RpcKind;
use crate::mock::{Mock, Service};
use crate::text::{nearest, split_rpc_path};

/// The mocks behind one transport.
pub(super) struct Router {
    pub core: Arc<Core>,
    /// It is `None` for all mocks of the controller, also those made later.
    pub only: Option<Mock>,
}

impl Router {
    /// A path with no one mock behind it is a recorded failure.
    pub fn find(&self, path: &str) -> Result<(Cow<'_, Mock>, usize), Status> {
        let all;
        let services = match &self.only {
            Some(mock) => std::slice::from_ref(&mock.service),
            None => {
                all = self.core.mocks::<Service>();
                &all
            }
        };
        let rpc = path.strip_prefix('/').unwrap_or(path);
        let (name, method) = rpc.split_once('/').unwrap_or((rpc, ""));
        let named = || services.iter().filter(|service| service.name == name);
        let place = |service: &Service| service.methods.iter().position(|m| m.name == method);
        let mut serving = named().filter_map(|service| Some((service, place(service)?)));
        let is_generated = || named().any(|service| service.is_generated);
        let is_delegated = || self.core.has_default_delegate() && split_rpc_path(rpc).is_some();
        let is_allowed = || {
            self.core.allows_unserved(rpc) || (self.core.allows_unserved(name) && !is_generated())
        };
        let (code, cause) = match (serving.next(), serving.next()) {
            (Some((service, index)), None) => {
                let new = || Cow::Owned(Mock { core: self.core.clone(), service: service.clone() });
                return Ok((self.only.as_ref().map_or_else(new, Cow::Borrowed), index));
            }
            (Some((first, _)), Some((second, _))) => {
                let cause = format!(
                    "two mocks serve it, made at {} and {}; use the route of one mock, not of the \
                     controller",
                    first.site, second.site
                );
                (Code::Internal, cause)
            }
            _ if is_delegated() || is_allowed() => match self.mocked_elsewhere(rpc) {
                Some(cause) => (Code::Unimplemented, cause),
                None if is_delegated() => {
                    return Ok((Cow::Owned(Mock::untyped(&self.core, name, method)), 0));
                }
                None => return Err(Status::unimplemented("")),
            },
            _ if is_generated() => {
                let known = named().flat_map(|service| service.methods).map(|method| method.name);
                let hint = nearest(method, known).map(|known| format!("; the nearest is {known}"));
                (
                    Code::Unimplemented,
                    format!("{name} has no such method{}", hint.unwrap_or_default()),
                )
            }

            _ => (Code::Unimplemented, self.no_mock(rpc, services)),
        };
        let rejection = self.core.fail(Failure::Unserved { rpc: rpc.to_owned(), cause });
        Err(Status::new(code, rejection.0))
    }

    /// The kind of the RPC at `path`, if it has a mock.
    #[cfg(feature = "transport")]
    pub fn kind_of(&self, path: &str) -> Option<RpcKind> {
        let (name, method) = split_rpc_path(path)?;
        let services = self.core.mocks::<Service>();
        let mut methods = services
            .iter()
            .filter(|service| service.name == name)
            .flat_map(|service| service.methods);
        let method = methods.find(|known| known.name == method)?;
        Some(RpcKind {
            streams_requests: method.streams_requests,
            streams_replies: method.streams_replies,
        })
    }

    /// Why `rpc` is not simply unserved: its mock is on another route, or has another letter case.
    fn mocked_elsewhere(&self, rpc: &str) -> Option<String> {
        self.core.mocks::<Service>().iter().find_map(|service| {
            let mut paths = service.methods.iter().map(|m| format!("{}/{}", service.name, m.name));
            let path = paths.find(|path| path.eq_ignore_ascii_case(rpc))?;
            let site = service.site;
            Some(if path == rpc {
                format!(
                    "it came by the route of another mock than its own, made at {site}; \
                     use the controller's route"
                )
            } else {
                format!(
                    "the mock made at {site} is for {path}, in another letter case; correct one"
                )
            })
        })
    }

    fn no_mock(&self, rpc: &str, services: &[Arc<Service>]) -> String {
        if let Some(only) = &self.only {
            return format!(
                "this route serves only [{}]; make its mock and use the controller's route, \
                 or call `allow_unserved`",
                only.service.name
            );
        }
        let rpcs = services.iter().flat_map(|service| {
            service.methods.iter().map(|method| format!("{}/{}", service.name, method.name))
        });
        let hint = nearest(rpc, rpcs).map(|known| format!(", and the nearest that has is {known}"));
        format!("it has no mock{}; make one, or call `allow_unserved`", hint.unwrap_or_default())
    }
}
