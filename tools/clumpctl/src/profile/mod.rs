//! `clumpctl export` and `import`: launches by their paths alone, for any machine and filesystem.

mod devices;
pub mod export;
pub mod import;
pub mod root;

use anyhow::Result;
use clump_model::saved::{self, Choice, Saved, Uuid};
use clump_model::{Model, PagedHeap, Settings};

use crate::saved::MAX_MODEL_BYTES;
use crate::units;

/// Lists that have been taken from saved models.
struct Profile(Model<PagedHeap>);

impl Profile {
    /// An empty one that counts in the same units as `source`.
    fn like(source: &Saved) -> Self {
        let settings = Settings {
            chunk_size: source.header.chunk_size,
            max_model_kb: (MAX_MODEL_BYTES >> 10) as u32,
            ..Settings::default()
        };
        Self(Model::new(PagedHeap(source.page_bytes), settings))
    }

    /// Returns how many lists it has taken.
    fn add(&mut self, saved: &Saved, choice: &Choice) -> Result<u32> {
        Ok(saved::import(&mut self.0, saved, choice)?)
    }

    fn into_bytes(self) -> Result<Vec<u8>> {
        let mut bytes = vec![0; saved::size_bound(&self.0)];
        let length = saved::encode(&self.0, &Uuid::default(), &mut bytes);
        bytes.truncate(length.ok_or(saved::Error::NoMemory)?);
        Ok(bytes)
    }
}

fn describe(profile: &Saved) -> String {
    let header = profile.header;
    let launches = match header.bursts {
        1 => "1 launch".into(),
        count => format!("{} launches", units::count(count.into())),
    };
    let (paths, size) = (
        units::counted(header.files, "path"),
        units::bytes(header.length),
    );
    format!("{launches}, {paths}, {size}")
}
