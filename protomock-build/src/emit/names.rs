//! The Rust names of a service's trait and mocks.

use std::io;

use syn::Ident;

use crate::client::Client;
use crate::error::invalid;
use crate::options::Options;
use crate::output::{RpcListing, ServiceListing};

/// What tonic's client module, or code that a macro expands in it, uses without a path.
const NAMES_IN_USE: [&str; 28] = [
    "Arc",
    "Body",
    "Box",
    "Bytes",
    "Clone",
    "CompressionEncoding",
    "Default",
    "Err",
    "GrpcMethod",
    "InterceptedService",
    "Into",
    "None",
    "Ok",
    "Option",
    "Result",
    "Send",
    "Some",
    "StdError",
    "Sync",
    "T",
    "TryInto",
    "Uri",
    "Vec",
    "F",
    "http",
    "std",
    "tonic",
    "ReplyFuture",
];

pub(crate) struct Names {
    /// `None` under `mocks_only`.
    pub api: Option<Ident>,
    pub mock: Option<Ident>,
    pub mockall: Option<Ident>,
}

impl Names {
    pub fn choose(client: &Client, options: &Options) -> io::Result<Self> {
        let service = &client.service;
        let client_name = client.name.to_string();
        let stem = client_name.strip_suffix("Client").unwrap_or(&client_name);
        let mut taken = vec![client_name.clone()];
        let mut claim = |name: String| match syn::parse_str::<Ident>(&name) {
            Err(_) => Err(invalid(format!(
                "{name:?}, a name given for {service}, is not a Rust identifier; choose another"
            ))),
            Ok(_) if taken.contains(&name) || NAMES_IN_USE.contains(&&*name) => {
                Err(invalid(format!(
                    "`{name}` would name two things in the client module of {service}; \
                 choose another with trait_name or mock_name"
                )))
            }
            Ok(ident) => {
                taken.push(name);
                Ok(ident)
            }
        };
        let api = claim(options.trait_names.get(service).cloned().unwrap_or(format!("{stem}Api")))?;
        let mockall_name = format!("Mock{api}");
        let api = Some(api).filter(|_| !options.mocks_only);
        let mock_name = options.mock_names.get(service).cloned();
        if !options.mocks(service) {
            return match mock_name {
                Some(name) => Err(invalid(format!(
                    "{service} gets no mock, so `{name}` names nothing; add it to mock_services"
                ))),
                None => Ok(Self { api, mock: None, mockall: None }),
            };
        }
        let mock = claim(mock_name.unwrap_or(format!("Mock{client_name}")))?;
        let mockall = options.mockall.then(|| claim(mockall_name));
        Ok(Self { api, mock: Some(mock), mockall: mockall.transpose()? })
    }

    pub fn listing(&self, client: &Client) -> ServiceListing {
        let items = self
            .api
            .iter()
            .flat_map(|api| [&client.name, api])
            .chain(&self.mock)
            .chain(&self.mockall);
        let rpcs = client.rpcs.iter().map(|rpc| RpcListing {
            name: rpc.proto_name.clone(),
            kind: rpc.kind().1,
            method: rpc.method.to_string(),
        });
        ServiceListing {
            name: client.service.clone(),
            module: client.module.to_string(),
            items: items.map(Ident::to_string).collect(),
            rpcs: rpcs.collect(),
        }
    }
}
