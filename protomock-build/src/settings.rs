//! Reads the settings of tonic's and prost's builders that only take effect when they run protoc
//! or write files themselves, so that none is lost. Neither builder has getters.

use std::collections::HashMap;
use std::path::PathBuf;
use std::{env, fmt, io};

use proc_macro2::{TokenStream, TokenTree};
use prost_build::Config;

use crate::error::{caught, invalid};

/// protoc once needed this flag for what the built-in parser always accepts.
const HARMLESS_PROTOC_ARG: &str = "--experimental_allow_proto3_optional";

pub(crate) struct Settings {
    pub out_dir: PathBuf,
    pub include_file: Option<PathBuf>,
    pub descriptor_set_path: Option<PathBuf>,
    pub skip_protoc_run: bool,
    pub emit_rerun_if_changed: bool,
    pub protoc: bool,
    /// Proto paths, with their leading dot, whose Rust types live elsewhere.
    extern_paths: Vec<String>,
    protoc_only_setting: Option<String>,
}

impl Settings {
    pub fn read(
        builder: &tonic_prost_build::Builder,
        config: &mut Config,
        config_is_users: bool,
        protoc: bool,
    ) -> io::Result<Self> {
        let tonic = DebugFields::of(builder)?;
        let prost = DebugFields::of(config)?;
        if prost.flag("service_generator")? {
            return Err(invalid(
                "the prost Config has a service_generator, and protomock must install its own; \
                 pass tonic's settings to `.tonic(..)`, and run any other generator \
                 in a separate prost_build call",
            ));
        }
        let path = |name: &str| -> io::Result<Option<PathBuf>> {
            Ok(tonic.strings(name)?.pop().or(prost.strings(name)?.pop()).map(PathBuf::from))
        };
        let out_dir = path("out_dir")?.or(env::var_os("OUT_DIR").map(PathBuf::from));
        let out_dir = out_dir.ok_or_else(|| {
            invalid("OUT_DIR is not set; outside a build script, set out_dir on tonic's builder")
        })?;

        let pairs = [tonic.strings("extern_path")?, prost.strings("extern_paths")?].concat();
        let mut extern_paths: Vec<String> = pairs.into_iter().step_by(2).collect();
        if prost.flag("prost_types")? && !tonic.flag("compile_well_known_types")? {
            extern_paths.push(".google.protobuf".to_owned());
        }

        let tonic_args = tonic.strings("protoc_args")?;
        let mut args = [tonic_args.clone(), prost.strings("protoc_args")?].concat();
        args.retain(|arg| arg != HARMLESS_PROTOC_ARG);
        for arg in tonic_args {
            config.protoc_arg(arg);
        }
        let default_executable = prost_build::protoc_from_env();
        let executable = if config_is_users {
            protoc_executable(config)
        } else {
            Some(default_executable.clone())
        };
        let runs_protoc = executable.is_some();
        let chosen_executable = executable.filter(|path| *path != default_executable);
        let protoc_only_setting = (args.first().map(|arg| format!("protoc_arg({arg:?})")))
            .or(chosen_executable.map(|path| format!("protoc_executable({path:?})")));

        Ok(Self {
            out_dir,
            include_file: tonic.strings("include_file")?.pop().map(PathBuf::from),
            descriptor_set_path: path("file_descriptor_set_path")?,
            skip_protoc_run: tonic.flag("skip_protoc_run")? || !runs_protoc,
            emit_rerun_if_changed: tonic.flag("emit_rerun_if_changed")?,
            protoc,
            extern_paths,
            protoc_only_setting,
        })
    }

    /// Rejects a setting that the built-in parser would ignore.
    pub fn check_parser(&self) -> io::Result<()> {
        match &self.protoc_only_setting {
            Some(setting) if !self.protoc && !self.skip_protoc_run => Err(invalid(format!(
                "{setting} has no effect, because protomock parses without protoc; \
                 remove it, or call `.protoc(true)` on protomock's builder"
            ))),
            _ => Ok(()),
        }
    }

    /// The longest extern path, without its leading dot, that covers the type.
    pub fn extern_path_of(&self, full_name: &str) -> Option<&str> {
        let covers = |path: &&str| {
            let rest = full_name.strip_prefix(*path);
            path.is_empty() || rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
        };
        let paths = self.extern_paths.iter().map(|path| path.trim_start_matches('.'));
        paths.filter(covers).max_by_key(|path| path.len())
    }
}

/// The protoc that `config` would run, or `None` under `skip_protoc_run`.
fn protoc_executable(config: &mut Config) -> Option<PathBuf> {
    // No process can start with a NUL in an argument, and prost's error names the program.
    let Ok(outcome) = caught(|| config.load_fds(&["\0"], &[] as &[&str])) else {
        // A stale PROTOC_INCLUDE, which prost looks at only on its way to protoc.
        return Some(prost_build::protoc_from_env());
    };
    let error = outcome.err()?.to_string();
    let (_, rest) = error.strip_prefix("failed to invoke protoc")?.split_once("(path: ")?;
    Some(rest.rsplit_once("): ")?.0.into())
}

/// The fields of a struct, as its `Debug` output shows them.
struct DebugFields(HashMap<String, Vec<TokenTree>>);

impl DebugFields {
    fn of(value: &dyn fmt::Debug) -> io::Result<Self> {
        let tokens = format!("{value:?}").parse::<TokenStream>().ok();
        let Some(TokenTree::Group(body)) = tokens.and_then(|all| all.into_iter().last()) else {
            return Err(invalid("a tonic or prost setting is not valid UTF-8; rename that path"));
        };
        let tokens: Vec<TokenTree> = body.stream().into_iter().collect();
        let is_comma =
            |token: &TokenTree| matches!(token, TokenTree::Punct(p) if p.as_char() == ',');
        let fields = tokens.split(is_comma).filter_map(|field| match field {
            [name, _colon, value @ ..] => Some((name.to_string(), value.to_vec())),
            _ => None,
        });
        Ok(Self(fields.collect()))
    }

    fn field(&self, name: &str) -> io::Result<&[TokenTree]> {
        self.0.get(name).map(Vec::as_slice).ok_or_else(|| {
            invalid(format!(
                "this tonic-prost-build or prost-build does not show its `{name}` setting; \
                 update protomock-build"
            ))
        })
    }

    fn flag(&self, name: &str) -> io::Result<bool> {
        Ok(matches!(self.field(name)?, [TokenTree::Ident(value)] if value == "true"))
    }

    fn strings(&self, name: &str) -> io::Result<Vec<String>> {
        fn collect(token: TokenTree) -> Vec<String> {
            match token {
                TokenTree::Group(group) => group.stream().into_iter().flat_map(collect).collect(),
                TokenTree::Literal(literal) => match syn::Lit::new(literal) {
                    syn::Lit::Str(text) => vec![text.value()],
                    _ => Vec::new(),
                },
                _ => Vec::new(),
            }
        }
        Ok(self.field(name)?.iter().cloned().flat_map(collect).collect())
    }
}
