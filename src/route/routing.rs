//! Finds the mock and the RPC for a request's path.

use std::borrow::Cow;
use std::sync::Arc;

use tonic::{Code, Status};

use crate::engine::{Core, Failure};
use crate::mock::{Mock, Service};
use crate::text::nearest;

/// The mocks behind one transport.
pub(super) struct Routes {
    pub core: Arc<Core>,
    /// `None` for all mocks of the controller, also those made later.
    pub only: Option<Mock>,
}

impl Routes {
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
        let mut named = services.iter().filter(|service| service.name == name);
        let (code, cause) = match (named.next(), named.next()) {
            (Some(service), None) => match service.methods.iter().position(|m| m.name == method) {
                Some(index) => {
                    let new =
                        || Cow::Owned(Mock { core: self.core.clone(), service: service.clone() });
                    return Ok((self.only.as_ref().map_or_else(new, Cow::Borrowed), index));
                }
                None => {
                    let known = service.methods.iter().map(|method| method.name);
                    let hint =
                        nearest(method, known).map(|known| format!("; the nearest is {known}"));
                    (
                        Code::Unimplemented,
                        format!("{name} has no such method{}", hint.unwrap_or_default()),
                    )
                }
            },
            (Some(first), Some(second)) => {
                let [first, second] = [first, second].map(|service| service.site);
                let remedy = "use the route of one mock, not of the controller";
                (
                    Code::Internal,
                    format!("two mocks serve it, made at {first} and {second}; {remedy}"),
                )
            }
            (None, _) if self.core.allows_unserved(name) => return Err(Status::unimplemented("")),
            (None, _) => {
                let known: Vec<&str> = services.iter().map(|service| service.name).collect();
                let remedy = "make its mock, and use the controller's route to serve several, \
                              or call `allow_unserved`";
                (
                    Code::Unimplemented,
                    format!("this route serves only [{}]; {remedy}", known.join(", ")),
                )
            }
        };
        let refusal = self.core.fail(Failure::Unserved { rpc: rpc.to_owned(), cause });
        Err(Status::new(code, refusal.0))
    }
}
