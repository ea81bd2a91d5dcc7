include!("generate.rs");

fn main() {
    generate_all("protos".as_ref());
}
