use std::{io, path::Path};

use prost_types::FileDescriptorSet;

use crate::generate::generate;
use crate::input::Input;
use crate::options::Options;
use crate::output::Output;
use crate::versions::check_tonic_version;

/// Settings for the generator. Start with [`configure`](crate::configure).
///
/// A service is named by its full proto name, such as `helloworld.Greeter`. A name that matches no
/// service is an error.
///
/// ```no_run
/// protomock_build::configure()
///     .tonic(tonic_prost_build::configure().build_server(false))
///     .mock_cfg(r#"any(test, feature = "mock")"#)
///     .mock_services(["shop.Orders"])
///     .trait_name("shop.Orders", "OrderDesk")
///     .header("SPDX-License-Identifier: MIT")
///     .compile_protos(&["proto/shop.proto"], &["proto"])?;
/// # Ok::<(), std::io::Error>(())
/// ```
///
/// For messages that exist already, from a set of descriptors:
///
/// ```no_run
/// # let descriptors = Default::default();
/// protomock_build::configure()
///     .tonic(tonic_prost_build::configure().extern_path(".shop", "::shop_types"))
///     .mocks_only(true)
///     .mock_name("shop.Orders", "FakeOrders")
///     .leave_out(["shop.Admin"])
///     .compile_fds(descriptors)?;
/// # Ok::<(), std::io::Error>(())
/// ```
///
/// With prost's settings, mockall's mock, and an installed protoc:
///
/// ```no_run
/// let mut prost = tonic_prost_build::Config::new();
/// prost.enable_type_names();
/// let builder = protomock_build::configure().prost(prost).mockall(true).protoc(true);
/// builder.compile_protos(&["proto/shop.proto"], &["proto"])?;
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Debug, Default)]
#[must_use = "nothing is generated until `compile_protos` or `compile_fds`"]
pub struct Builder {
    tonic: Option<tonic_prost_build::Builder>,
    prost: Option<prost_build::Config>,
    options: Options,
}

impl Builder {
    /// Uses your own tonic settings. Each keeps its effect, or the build fails and says why.
    ///
    /// ```
    /// let tonic = tonic_prost_build::configure().build_server(false);
    /// let builder = protomock_build::configure().tonic(tonic);
    /// ```
    pub fn tonic(mut self, builder: tonic_prost_build::Builder) -> Self {
        self.tonic = Some(builder);
        self
    }

    /// Uses your own prost settings. Each keeps its effect, or the build fails and says why.
    ///
    /// ```
    /// let mut prost = tonic_prost_build::Config::new();
    /// prost.enable_type_names();
    /// let builder = protomock_build::configure().prost(prost);
    /// ```
    pub fn prost(mut self, config: prost_build::Config) -> Self {
        self.prost = Some(config);
        self
    }

    /// Sets the `cfg` predicate under which mocks and schemas exist. The default is `test`;
    /// `all()` means always.
    ///
    /// ```
    /// let for_a_workspace = protomock_build::configure().mock_cfg(r#"feature = "mock""#);
    /// ```
    pub fn mock_cfg(mut self, predicate: impl Into<String>) -> Self {
        self.options.mock_cfg = Some(predicate.into());
        self
    }

    /// Also generates mockall's mock of each trait. Your crate then needs mockall wherever the
    /// mock `cfg` holds.
    pub fn mockall(mut self, enable: bool) -> Self {
        self.options.mockall = enable;
        self
    }

    /// Generates only mocks and schemas, for messages that exist elsewhere: no message, client, server
    /// or trait. Name those with tonic's `extern_path`. The output needs no crate but protomock and
    /// theirs, and its mocks are reached through `transport()`, `channel()` or a URL.
    ///
    /// ```
    /// let tonic = tonic_prost_build::configure().extern_path(".shop", "::shop_types");
    /// let builder = protomock_build::configure().tonic(tonic).mocks_only(true);
    /// ```
    pub fn mocks_only(mut self, enable: bool) -> Self {
        self.options.mocks_only = enable;
        self
    }

    /// Generates mocks for these services only. Every service still gets its trait.
    ///
    /// ```
    /// let builder = protomock_build::configure().mock_services(["shop.Orders"]);
    /// ```
    pub fn mock_services(mut self, services: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let chosen = self.options.mock_services.get_or_insert_default();
        chosen.extend(services.into_iter().map(|name| full_name(name.into())));
        self
    }

    /// Registers no schema for these messages, and generates no mock for these services. Use it for
    /// a service whose `codec_path` takes types that are not prost's, or a type that cannot be named.
    ///
    /// ```
    /// let builder = protomock_build::configure().leave_out(["shop.Admin", "shop.RawFrame"]);
    /// ```
    pub fn leave_out(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.options.left_out.extend(names.into_iter().map(|name| full_name(name.into())));
        self
    }

    /// Names the trait of `service`, in place of `<Service>Api`.
    ///
    /// ```
    /// let builder = protomock_build::configure().trait_name("shop.Orders", "OrderDesk");
    /// ```
    pub fn trait_name(mut self, service: impl Into<String>, name: impl Into<String>) -> Self {
        self.options.trait_names.insert(full_name(service.into()), name.into());
        self
    }

    /// Names the mock of `service`, in place of `Mock<Service>Client`.
    ///
    /// ```
    /// let builder = protomock_build::configure().mock_name("shop.Orders", "FakeOrders");
    /// ```
    pub fn mock_name(mut self, service: impl Into<String>, name: impl Into<String>) -> Self {
        self.options.mock_names.insert(full_name(service.into()), name.into());
        self
    }

    /// Puts `text`, such as a licence, at the top of each generated file as `//` comments.
    pub fn header(mut self, text: impl Into<String>) -> Self {
        self.options.header = Some(text.into());
        self
    }

    /// Parses with an installed protoc, in place of the built-in parser.
    pub fn protoc(mut self, enable: bool) -> Self {
        self.options.protoc = enable;
        self
    }

    /// Generates code for `protos` and all that they import. Imports are looked up in `includes`.
    ///
    /// Cargo then runs the build script again when a file that was read changes, and no longer when
    /// any other file does. tonic's `emit_rerun_if_changed(false)` turns that off.
    ///
    /// ```no_run
    /// protomock_build::configure().compile_protos(&["proto/shop.proto"], &["proto"])?;
    /// # Ok::<(), std::io::Error>(())
    /// ```
    pub fn compile_protos(
        self,
        protos: &[impl AsRef<Path>],
        includes: &[impl AsRef<Path>],
    ) -> io::Result<()> {
        let input = Input::Sources {
            protos: protos.iter().map(|path| path.as_ref().into()).collect(),
            includes: includes.iter().map(|path| path.as_ref().into()).collect(),
        };
        self.run(input)
    }

    /// Generates code for every file of a descriptor set.
    ///
    /// prost's descriptor types cannot hold `debug_redact`, so reports print such fields. To keep
    /// it, name the encoded set with tonic's `file_descriptor_set_path` and `skip_protoc_run`, and
    /// call [`compile_protos`](Self::compile_protos).
    pub fn compile_fds(self, fds: FileDescriptorSet) -> io::Result<()> {
        self.run(Input::Descriptors(fds))
    }

    fn run(self, input: Input) -> io::Result<()> {
        check_tonic_version()?;
        self.generate(input)?.write()
    }

    /// What the `protomock` command needs: all files, still in memory. Not part of the public API.
    #[doc(hidden)]
    pub fn generate(self, input: Input) -> io::Result<Output> {
        generate(self.tonic, self.prost, self.options, input)
    }
}

/// prost's settings write a leading dot, tonic's do not: both spellings work here.
fn full_name(service: String) -> String {
    service.trim_start_matches('.').to_owned()
}
