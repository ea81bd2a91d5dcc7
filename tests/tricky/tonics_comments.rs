/// Removes the doc comments of tonic and prost from each file in `folder`. They copy a proto's
/// comments as they are, which trips rustdoc and clippy. Without them, what is checked is ours.
fn drop_tonics_comments(folder: &std::path::Path) {
    use syn::visit_mut::{VisitMut, visit_item_trait_mut};

    struct Dropper;

    impl VisitMut for Dropper {
        fn visit_attributes_mut(&mut self, attributes: &mut Vec<syn::Attribute>) {
            attributes.retain(|attribute| !attribute.path().is_ident("doc"));
        }

        fn visit_item_trait_mut(&mut self, item: &mut syn::ItemTrait) {
            // Only protomock's trait has a mock.
            if !item.attrs.iter().any(|attribute| attribute.path().segments[0].ident == "mockall") {
                visit_item_trait_mut(self, item);
            }
        }
    }

    for entry in std::fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.extension().is_some_and(|extension| extension == "rs") {
            let mut file = syn::parse_file(&std::fs::read_to_string(&path).unwrap()).unwrap();
            Dropper.visit_file_mut(&mut file);
            std::fs::write(path, prettyplease::unparse(&file)).unwrap();
        }
    }
}
