//! Wrong clients that could pass where two features meet: by example, and by search.

mod examples;
mod features;
mod option_pairs;
mod search;
