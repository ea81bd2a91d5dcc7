# Follows docs/published.md: sweeps gcloud-pubsub, compares the report, and accepts its findings.
source "$(dirname "$0")/common.sh"

bare_crate pubsub <<TOML
$(page_block docs/published.md toml 1 | sed "s|^protomock = .*|protomock = { path = \"$CHECKOUT\" }|")
TOML
page_block docs/published.md rust,ignore 1 > tests/pubsub.rs
! output=$(cargo test --test pubsub 2>&1) || fail "the sweep has passed"
for block in 1 2; do
    [[ $output == *"$(page_block docs/published.md text,ignore $block)"* ]] || fail "the report differs: $output"
done

page_block docs/published.md rust,ignore 2 >> tests/pubsub.rs
passes_tests knows_its_failures
