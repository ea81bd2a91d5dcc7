# Follows docs/tutorial.md word for word, in an empty folder beside the checkout.
source "$(dirname "$0")/common.sh"

cd "$SCRATCH"
ln -s "$CHECKOUT" protomock
python3 "$CHECKS/tutorial.py" "$CHECKOUT/docs/tutorial.md" > steps.sh
source steps.sh
cargo clippy --all-targets -- -D warnings
