//! The bounds that a test can set on its controller.

#[derive(Debug, Clone, Copy)]
pub(crate) struct Limits {
    pub history: usize,
    pub history_size: usize,
    pub failures: usize,
    pub upload: usize,
    pub request_size: usize,
    pub metadata_size: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            history: 10_000,
            history_size: 1 << 30,
            failures: 20,
            upload: 100_000,
            request_size: 256 << 20,
            metadata_size: 16 << 10,
        }
    }
}
