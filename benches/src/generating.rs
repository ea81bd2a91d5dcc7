//! The time that the generator takes.

use std::path::Path;

use crate::measure::*;

/// `protos` is an include folder with an `entry.txt` that lists the files to compile.
pub fn run(protos: Option<&Path>) {
    heading("Generating code");
    let Some(protos) = protos else { return println!("  not measured: pass --protos DIR") };
    let entries =
        std::fs::read_to_string(protos.join("entry.txt")).expect("DIR/entry.txt lists the files");
    let files: Vec<_> = entries.lines().map(|file| protos.join(file)).collect();
    let timed = |generate: &dyn Fn(tonic_prost_build::Builder)| {
        let out = tempfile::tempdir().unwrap();
        seconds(|| {
            generate(
                tonic_prost_build::configure().out_dir(out.path()).emit_rerun_if_changed(false),
            )
        })
    };
    let [plain, ours] = medians(
        9,
        [
            ("tonic with protox", &mut || {
                timed(&|tonic| {
                    tonic.compile_fds(protox::compile(&files, [protos]).unwrap()).unwrap()
                })
            }),
            ("protomock-build", &mut || {
                timed(&|tonic| {
                    protomock_build::configure()
                        .tonic(tonic)
                        .compile_protos(&files, &[protos])
                        .unwrap()
                })
            }),
        ],
    );
    ratio("protomock-build / tonic with protox", ours / plain);
}
