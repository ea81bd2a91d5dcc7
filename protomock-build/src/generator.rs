//! The prost service generator: tonic's own, with protomock's items added to its output.

use std::cell::RefCell;
use std::collections::HashMap;
use std::io;
use std::rc::Rc;

use prost_build::{Service, ServiceGenerator};

use crate::client::Client;
use crate::emit::{self, Names};
use crate::error::invalid;
use crate::options::Options;
use crate::output::ServiceListing;
use crate::schema::{NAMING_SERVICE, PackageSchemas};

/// What the generator found, or its first error: prost's trait has no way to return either.
pub(crate) type Outcome = Rc<RefCell<io::Result<Vec<ServiceListing>>>>;

pub(crate) struct Generator {
    // Apart, so that only the client's code has to be parsed again.
    tonic_client: Box<dyn ServiceGenerator>,
    tonic_server: Box<dyn ServiceGenerator>,
    options: Options,
    mock_cfg: Option<syn::Meta>,
    schemas: Vec<PackageSchemas>,
    /// The proto name of the service that took each module, by package and module.
    modules: HashMap<(String, String), String>,
    outcome: Outcome,
}

impl Generator {
    pub fn new(
        tonic: &tonic_prost_build::Builder,
        options: Options,
        schemas: Vec<PackageSchemas>,
    ) -> io::Result<(Self, Outcome)> {
        let outcome = Rc::new(RefCell::new(Ok(Vec::new())));
        let generator = Self {
            tonic_client: tonic.clone().build_server(false).service_generator(),
            tonic_server: tonic.clone().build_client(false).service_generator(),
            mock_cfg: options.mock_cfg()?,
            options,
            schemas,
            modules: HashMap::new(),
            outcome: outcome.clone(),
        };
        Ok((generator, outcome))
    }

    fn add_service(&mut self, service: Service, code: &mut String) -> io::Result<()> {
        let client_code = tonics_code(&mut *self.tonic_client, service.clone());
        // There is none under `build_client(false)`.
        if let Some(open_module) = client_code.trim_end().strip_suffix('}') {
            let client = Client::parse(&client_code, &service)?;
            if !self.options.mocks_only {
                client.check_method_names()?;
            }
            self.claim_module(&service.package, &client)?;
            let names = Names::choose(&client, &self.options)?;
            let additions = emit::service(&client, &names, self.mock_cfg.as_ref());
            let opening = match self.options.mocks_only {
                true => format!("/// The mock.\npub mod {} {{ #![allow(dead_code)]", client.module),
                false => open_module.to_owned(),
            };
            code.push_str(&format!("{opening}{additions}\n}}\n"));
            if let Ok(services) = &mut *self.outcome.borrow_mut() {
                services.push(names.listing(&client));
            }
        }
        code.push_str(&tonics_code(&mut *self.tonic_server, service));
        Ok(())
    }

    fn claim_module(&mut self, package: &str, client: &Client) -> io::Result<()> {
        let module = client.module.to_string();
        match self.modules.insert((package.to_owned(), module.clone()), client.service.clone()) {
            Some(other) => Err(invalid(format!(
                "the services {other} and {} both become the Rust module `{module}`; rename one",
                client.service
            ))),
            None => Ok(()),
        }
    }

    fn add_schemas(&self, naming: &Service, code: &mut String) -> io::Result<()> {
        for schemas in self.schemas.iter().filter(|schemas| schemas.package == naming.package) {
            let registration = emit::schemas(schemas, naming, code, self.mock_cfg.as_ref())?;
            code.push_str(&registration.to_string());
        }
        Ok(())
    }
}

/// tonic writes `super::bool` for an RPC of a wrapper type, unless it is new and has
/// `with_extended_rust_types`. It leaves an absolute path alone.
fn tonics_code(tonic: &mut dyn ServiceGenerator, mut service: Service) -> String {
    const PRIMITIVES: &str = "::core::primitive::";
    let types =
        service.methods.iter_mut().flat_map(|rpc| [&mut rpc.input_type, &mut rpc.output_type]);
    for name in types
        .filter(|name| ["bool", "i32", "i64", "u32", "u64", "f32", "f64"].contains(&name.as_str()))
    {
        name.insert_str(0, PRIMITIVES);
    }
    let mut code = String::new();
    tonic.generate(service, &mut code);
    code.replace(PRIMITIVES, "")
}

impl ServiceGenerator for Generator {
    fn generate(&mut self, service: Service, code: &mut String) {
        if self.outcome.borrow().is_err() {
            return;
        }
        let result = if service.proto_name == NAMING_SERVICE {
            self.add_schemas(&service, code)
        } else {
            self.add_service(service, code)
        };
        if let Err(error) = result {
            *self.outcome.borrow_mut() = Err(error);
        }
    }
}
