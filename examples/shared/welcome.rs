//! Production code. It knows only the trait.

use protomock::demo::{GreeterApi, HelloRequest};
use tonic::{Code, Request, Status};

/// A personal greeting, or a general one while the service is down.
pub async fn welcome(greeter: &dyn GreeterApi, name: &str) -> Result<String, Status> {
    match greeter.say_hello(Request::new(HelloRequest { name: name.into() })).await {
        Ok(reply) => Ok(reply.into_inner().message),
        Err(status) if status.code() == Code::Unavailable => Ok("Welcome!".to_owned()),
        Err(status) => Err(status),
    }
}
