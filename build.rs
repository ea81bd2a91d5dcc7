//! Generates `protomock::demo`. Without the `demo` feature there is nothing to do.

fn main() -> std::io::Result<()> {
    println!("cargo:rerun-if-changed=build.rs");
    #[cfg(feature = "demo")]
    protomock_build::configure()
        .tonic(tonic_prost_build::configure().build_transport(cfg!(feature = "transport")))
        .mock_cfg("all()")
        .mockall(true)
        .compile_protos(&["proto/helloworld.proto", "proto/shop.proto"], &["proto"])?;
    Ok(())
}
